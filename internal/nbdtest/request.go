package nbdtest

import "github.com/slabd/slabd/internal/nbdwire"

// Reply is the whole answer to a request.
type Reply struct {
	Request     nbdwire.Request
	Errno       nbdwire.Errno
	Message     string
	Data        []byte
	Descriptors []nbdwire.Descriptor
}

// Send gives a request a cookie of its own, sends it, and does not wait.
func (c *Client) Send(r nbdwire.Request, payload []byte) (cookie uint64) {
	c.cookie++
	r.Cookie = c.cookie
	c.pending[r.Cookie] = &Reply{Request: r}
	c.Write(r.Append(nil))
	if len(payload) > 0 {
		c.Write(payload)
	}
	return r.Cookie
}

// Do sends a request, whose reply must be the next to come.
func (c *Client) Do(r nbdwire.Request, payload []byte) Reply {
	c.t.Helper()
	cookie := c.Send(r, payload)
	reply := c.Receive()
	if reply.Request.Cookie != cookie {
		c.t.Fatalf("waited for the reply to %+v, and got that to %+v", r, reply.Request)
	}
	c.Wait() // the caller may now change the payload
	return reply
}

// Must is Do for a request that has to succeed.
func (c *Client) Must(r nbdwire.Request, payload []byte) Reply {
	c.t.Helper()
	reply := c.Do(r, payload)
	if reply.Errno != 0 {
		c.t.Fatalf("%+v: %v %s", r, reply.Errno, reply.Message)
	}
	return reply
}

// ReadAt reads a span, which has to succeed.
func (c *Client) ReadAt(offset, length int) []byte {
	c.t.Helper()
	return c.Must(Request(nbdwire.CmdRead, offset, length), nil).Data
}

// WriteAt writes a span, which has to succeed.
func (c *Client) WriteAt(offset int, data []byte) {
	c.t.Helper()
	c.Must(Request(nbdwire.CmdWrite, offset, len(data)), data)
}

// Request spells a request briefly.
func Request(command nbdwire.Command, offset, length int, flags ...nbdwire.CommandFlags) nbdwire.Request {
	r := nbdwire.Request{Command: command, Offset: uint64(offset), Length: uint32(length)}
	for _, flag := range flags {
		r.Flags |= flag
	}
	return r
}

// Receive returns the next reply that is complete.
func (c *Client) Receive() Reply {
	c.t.Helper()
	for {
		reply, done := c.receivePart()
		if !done {
			continue
		}
		r := reply.Request
		delete(c.pending, r.Cookie)
		if reply.Errno == 0 && r.Command == nbdwire.CmdRead && len(reply.Data) != int(r.Length) {
			c.t.Fatalf("%+v got %d bytes", r, len(reply.Data))
		}
		return *reply
	}
}

func (c *Client) receivePart() (reply *Reply, done bool) {
	c.t.Helper()
	b := c.Read(nbdwire.SimpleReplyBytes)
	if simple, err := nbdwire.ParseSimpleReply(b); err == nil {
		reply = c.awaited(simple.Cookie)
		reply.Errno = simple.Errno
		if reading := reply.Request.Command == nbdwire.CmdRead; reading && c.structured {
			c.t.Fatalf("%+v got a simple reply", reply.Request)
		} else if reading && reply.Errno == 0 {
			reply.Data = c.Read(int(reply.Request.Length))
		}
		return reply, true
	}
	header, err := nbdwire.ParseChunkHeader(append(b, c.Read(nbdwire.ChunkHeaderBytes-len(b))...))
	c.check(err)
	reply = c.awaited(header.Cookie)
	if !c.structured {
		c.t.Fatalf("%+v got a structured reply", reply.Request)
	}
	c.merge(reply, header, c.Read(int(header.Length)))
	return reply, header.Done
}

func (c *Client) merge(reply *Reply, header nbdwire.ChunkHeader, body []byte) {
	c.t.Helper()
	var err error
	var valid bool
	switch header.Type {
	case nbdwire.ChunkNone:
		valid = header.Done && len(body) == 0
	case nbdwire.ChunkError:
		reply.Errno, reply.Message, err = nbdwire.ParseError(body)
		valid = true
	case nbdwire.ChunkData:
		// The protocol allows several such chunks, but slabd sends one.
		first := reply.Data == nil
		var offset uint64
		offset, reply.Data, err = nbdwire.ParseData(body)
		valid = first && offset == reply.Request.Offset
	case nbdwire.ChunkBlockStatus:
		var context uint32
		context, reply.Descriptors, err = nbdwire.ParseStatus(body)
		valid = context == c.context
	}
	if err != nil || !valid {
		c.t.Fatalf("%+v got a wrong chunk %+v (%v)", reply.Request, header, err)
	}
}

func (c *Client) awaited(cookie uint64) *Reply {
	reply := c.pending[cookie]
	if reply == nil {
		c.t.Helper()
		c.t.Fatalf("a reply has the unknown cookie %d", cookie)
	}
	return reply
}
