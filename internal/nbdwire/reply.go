package nbdwire

import "strconv"

// A reply is simple, or a series of chunks of which the last is marked done:
//
//	simple   magic 4 | error 4 | cookie 8 | the data of a successful read
//	chunk    magic 4 | flags 2 | type 2 | cookie 8 | length 4 | body
//
// The bodies of the chunks:
//
//	ChunkData          offset 8 | data
//	ChunkHole          offset 8 | length 4
//	ChunkBlockStatus   context 4 | n * (length 4 | state 4)
//	ChunkError         error 4 | message length 2 | message
//	any other error    the same | more fields
const (
	SimpleReplyBytes = 16
	ChunkHeaderBytes = 20
	DataHeaderBytes  = ChunkHeaderBytes + 8
	DescriptorBytes  = 8
	HoleBytes        = 12

	simpleMagic = 0x67446698
	chunkMagic  = 0x668e33ef
	chunkDone   = 1
)

// Errno is an error in a reply. The values are the protocol's own, and the
// same on every system. Zero is success.
type Errno uint32

// The errors.
const (
	EPERM     Errno = 1
	EIO       Errno = 5
	EINVAL    Errno = 22
	ENOSPC    Errno = 28
	ENOTSUP   Errno = 95
	ESHUTDOWN Errno = 108
)

func (e Errno) Error() string {
	switch e {
	case EPERM:
		return "the export is read-only"
	case EIO:
		return "input/output error"
	case EINVAL:
		return "invalid request"
	case ENOSPC:
		return "no space"
	case ENOTSUP:
		return "not supported"
	case ESHUTDOWN:
		return "the server is shutting down"
	}
	return "NBD error " + strconv.Itoa(int(e))
}

// SimpleReply is the only kind of reply unless OptStructuredReply was accepted.
type SimpleReply struct {
	Errno  Errno
	Cookie uint64
}

// Append adds the reply to b.
func (r SimpleReply) Append(b []byte) []byte {
	b = be.AppendUint32(b, simpleMagic)
	b = be.AppendUint32(b, uint32(r.Errno))
	return be.AppendUint64(b, r.Cookie)
}

// ParseSimpleReply decodes SimpleReplyBytes. After an error, they may still be
// the start of a chunk.
func ParseSimpleReply(b []byte) (SimpleReply, error) {
	if be.Uint32(b) != simpleMagic {
		return SimpleReply{}, errMagic
	}
	return SimpleReply{Errno(be.Uint32(b[4:])), be.Uint64(b[8:])}, nil
}

// ChunkType says what the body of a chunk holds.
type ChunkType uint16

// The chunk types.
const (
	ChunkNone        ChunkType = 0
	ChunkData        ChunkType = 1
	ChunkHole        ChunkType = 2
	ChunkBlockStatus ChunkType = 5
	ChunkError       ChunkType = 1<<15 | 1
)

// IsError reports whether the body begins like that of ChunkError.
func (t ChunkType) IsError() bool { return t&(1<<15) != 0 }

// ChunkHeader precedes the Length bytes of a chunk's body.
type ChunkHeader struct {
	Done   bool
	Type   ChunkType
	Cookie uint64
	Length uint32
}

// Append adds the header to b.
func (h ChunkHeader) Append(b []byte) []byte {
	var flags uint16
	if h.Done {
		flags = chunkDone
	}
	b = be.AppendUint32(b, chunkMagic)
	b = be.AppendUint16(b, flags)
	b = be.AppendUint16(b, uint16(h.Type))
	b = be.AppendUint64(b, h.Cookie)
	return be.AppendUint32(b, h.Length)
}

// ParseChunkHeader decodes ChunkHeaderBytes.
func ParseChunkHeader(b []byte) (ChunkHeader, error) {
	if be.Uint32(b) != chunkMagic {
		return ChunkHeader{}, errMagic
	}
	return ChunkHeader{be.Uint16(b[4:])&chunkDone != 0, ChunkType(be.Uint16(b[6:])), be.Uint64(b[8:]), be.Uint32(b[16:])}, nil
}

// AppendDataHeader starts a chunk that holds all the data of a read.
func AppendDataHeader(b []byte, read Request, done bool) []byte {
	b = ChunkHeader{done, ChunkData, read.Cookie, 8 + read.Length}.Append(b)
	return be.AppendUint64(b, read.Offset)
}

// ParseData decodes the body of ChunkData. The data is part of b.
func ParseData(b []byte) (offset uint64, data []byte, err error) {
	if len(b) <= 8 {
		return 0, nil, errMalformed
	}
	return be.Uint64(b), b[8:], nil
}

// AppendHole adds a chunk that stands for zeros in the data of a read.
func AppendHole(b []byte, cookie, offset uint64, length uint32, done bool) []byte {
	b = ChunkHeader{done, ChunkHole, cookie, HoleBytes}.Append(b)
	return be.AppendUint32(be.AppendUint64(b, offset), length)
}

// ParseHole decodes HoleBytes.
func ParseHole(b []byte) (offset uint64, length uint32) { return be.Uint64(b), be.Uint32(b[8:]) }

// AppendError adds a chunk that ends a reply with an error.
func AppendError(b []byte, cookie uint64, errno Errno, message string) []byte {
	b = ChunkHeader{true, ChunkError, cookie, uint32(6 + len(message))}.Append(b)
	b = be.AppendUint32(b, uint32(errno))
	b = be.AppendUint16(b, uint16(len(message)))
	return append(b, message...)
}

// ParseError decodes the body of ChunkError.
func ParseError(b []byte) (errno Errno, message string, err error) {
	if len(b) < 6 || be.Uint32(b) == 0 || len(b) != 6+int(be.Uint16(b[4:])) {
		return 0, "", errMalformed
	}
	return Errno(be.Uint32(b)), string(b[6:]), nil
}

// ParseAnyError decodes the body of any chunk that IsError, and ignores what follows the message.
func ParseAnyError(b []byte) (errno Errno, message string, err error) {
	if len(b) >= 6 {
		b = b[:min(len(b), 6+int(be.Uint16(b[4:])))]
	}
	return ParseError(b)
}
