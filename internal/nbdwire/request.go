package nbdwire

import "strconv"

// RequestBytes is the size of a request. Only CmdWrite has a payload after it.
//
//	magic 4 | flags 2 | command 2 | cookie 8 | offset 8 | length 4
const RequestBytes = 28

const requestMagic = 0x25609513

// Command is what a request asks for.
type Command uint16

// The commands.
const (
	CmdRead Command = iota
	CmdWrite
	CmdDisconnect
	CmdFlush
	CmdTrim
	CmdCache
	CmdWriteZeroes
	CmdBlockStatus
)

func (c Command) String() string {
	names := [...]string{"read", "write", "disconnect", "flush", "trim", "cache", "write zeroes", "block status"}
	if int(c) < len(names) {
		return names[c]
	}
	return "command " + strconv.Itoa(int(c))
}

// CommandFlags modify a command.
type CommandFlags uint16

// The command flags.
const (
	FlagFUA CommandFlags = 1 << iota
	FlagNoHole
	FlagDF
	FlagReqOne
	FlagFastZero
)

// Request is one command of a client. Its reply repeats the cookie.
type Request struct {
	Flags   CommandFlags
	Command Command
	Cookie  uint64
	Offset  uint64
	Length  uint32
}

// Has reports whether the request carries a flag.
func (r Request) Has(flag CommandFlags) bool { return r.Flags&flag != 0 }

// Append adds the request to b.
func (r Request) Append(b []byte) []byte {
	b = be.AppendUint32(b, requestMagic)
	b = be.AppendUint16(b, uint16(r.Flags))
	b = be.AppendUint16(b, uint16(r.Command))
	b = be.AppendUint64(b, r.Cookie)
	b = be.AppendUint64(b, r.Offset)
	return be.AppendUint32(b, r.Length)
}

// ParseRequest decodes RequestBytes.
func ParseRequest(b []byte) (Request, error) {
	if be.Uint32(b) != requestMagic {
		return Request{}, errMagic
	}
	return Request{
		Flags:   CommandFlags(be.Uint16(b[4:])),
		Command: Command(be.Uint16(b[6:])),
		Cookie:  be.Uint64(b[8:]),
		Offset:  be.Uint64(b[16:]),
		Length:  be.Uint32(b[24:]),
	}, nil
}
