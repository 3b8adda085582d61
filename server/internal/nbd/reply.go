package nbd

import (
	"errors"
	"log/slog"
	"syscall"

	"github.com/slabd/slabd/internal/nbdwire"
)

// maxHeadBytes has room for any reply but its data or descriptors.
const maxHeadBytes = 128

// appendOutcome adds a whole reply that has no data.
func (c *conn) appendOutcome(b []byte, r nbdwire.Request, outcome refusal) []byte {
	if outcome.errno != 0 && c.structured {
		return nbdwire.AppendError(b, r.Cookie, outcome.errno, outcome.message)
	}
	return nbdwire.SimpleReply{Errno: outcome.errno, Cookie: r.Cookie}.Append(b)
}

// appendReadHead adds what precedes the data of a read that succeeded.
func (c *conn) appendReadHead(b []byte, r nbdwire.Request) []byte {
	if c.structured {
		return nbdwire.AppendDataHeader(b, r, true)
	}
	return nbdwire.SimpleReply{Cookie: r.Cookie}.Append(b)
}

// answer puts a reply without data into the outbox.
func (c *conn) answer(r nbdwire.Request, outcome refusal) error {
	b, err := c.out.reserve(maxHeadBytes)
	if err == nil {
		c.out.commit(len(c.appendOutcome(b, r, outcome)))
	}
	return err
}

// outcomeOf logs an error of the disk, and classes it for the client. Its text
// may name the server's files, and stays in the log.
func (c *conn) outcomeOf(r nbdwire.Request, err error) refusal {
	if err == nil {
		return refusal{}
	}
	c.failures.Print("an NBD request failed", slog.String("export", c.export), slog.String("command", r.Command.String()),
		slog.Uint64("offset", r.Offset), slog.Uint64("length", uint64(r.Length)), slog.Any("cause", err))
	errno := nbdwire.EIO
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		errno = nbdwire.ENOSPC
	case errors.Is(err, syscall.EPERM):
		// validate has answered for a read-only export.
		return refusal{nbdwire.EPERM, "a SCSI reservation or a change of rules shuts this client out"}
	case errors.Is(err, syscall.EINVAL):
		errno = nbdwire.EINVAL
	}
	return refusal{errno, errno.Error()}
}
