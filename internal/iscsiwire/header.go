package iscsiwire

import "encoding/binary"

var be = binary.BigEndian

// HeaderBytes is the length of a basic header.
const HeaderBytes = 48

// Header is a basic header.
type Header [HeaderBytes]byte

// Opcode is the kind of a PDU.
type Opcode uint8

// What an initiator sends.
const (
	NOPOut Opcode = iota
	Command
	TaskRequest
	LoginRequest
	TextRequest
	DataOut
	LogoutRequest
	SNACK Opcode = 0x10
)

// What a target sends.
const (
	NOPIn Opcode = 0x20 + iota
	Response
	TaskResponse
	LoginResponse
	TextResponse
	DataIn
	LogoutResponse
	R2T    Opcode = 0x31
	Async  Opcode = 0x32
	Reject Opcode = 0x3f
)

// Immediate marks the opcode of a request that takes no place in the order of commands.
const Immediate Opcode = 0x40

// Flags is the second byte of a header.
type Flags uint8

const (
	Final Flags = 0x80

	// Of a command.
	Reads       Flags = 0x40
	Writes      Flags = 0x20
	Attribute   Flags = 0x07
	Simple      Flags = 1
	Ordered     Flags = 2
	HeadOfQueue Flags = 3
	ACA         Flags = 4

	// Of a response, and of Data-In.
	Overflow  Flags = 0x04
	Underflow Flags = 0x02
	HasStatus Flags = 0x01

	// Of login and text.
	Transit  Flags = 0x80
	Continue Flags = 0x40
)

// Field is the offset of a 32-bit number in a header.
type Field uint8

const (
	TaskTag        Field = 16
	TransferTag    Field = 20
	ExpectedLength Field = 20
	ReferencedTag  Field = 20
	CmdSN          Field = 24
	StatSN         Field = 24
	ExpStatSN      Field = 28
	ExpCmdSN       Field = 28
	MaxCmdSN       Field = 32
	RefCmdSN       Field = 32
	DataSN         Field = 36 // also R2TSN and ExpDataSN
	BufferOffset   Field = 40
	Residual       Field = 44
	DesiredLength  Field = 44
)

// NoTag is the task or transfer tag that names nothing.
const NoTag = 0xffffffff

// NewHeader returns a header with all else zero.
func NewHeader(op Opcode, flags Flags, tag uint32) Header {
	h := Header{byte(op), byte(flags)}
	h.Set(TaskTag, tag)
	return h
}

func (h *Header) Opcode() Opcode        { return Opcode(h[0] & 0x3f) }
func (h *Header) IsImmediate() bool     { return Opcode(h[0])&Immediate != 0 }
func (h *Header) Flags() Flags          { return Flags(h[1]) }
func (h *Header) Has(f Flags) bool      { return h.Flags()&f != 0 }
func (h *Header) Add(f Flags)           { h[1] |= byte(f) }
func (h *Header) Get(f Field) uint32    { return be.Uint32(h[f:]) }
func (h *Header) Set(f Field, v uint32) { be.PutUint32(h[f:], v) }
func (h *Header) LUN() uint64           { return be.Uint64(h[8:]) }
func (h *Header) SetLUN(lun uint64)     { be.PutUint64(h[8:], lun) }
func (h *Header) CDB() *[16]byte        { return (*[16]byte)(h[32:]) }

// extraBytes is the length of the additional headers.
func (h *Header) extraBytes() int { return 4 * int(h[4]) }

// DataBytes is the length of the data, without padding.
func (h *Header) DataBytes() int { return int(be.Uint32(h[4:]) & 0xffffff) }

// Function is what a task management or logout request asks for.
func (h *Header) Function() Function { return Function(h[1] & 0x7f) }

// Result is a response's code, or the reason of a Reject.
func (h *Header) Result() Result     { return Result(h[2]) }
func (h *Header) SetResult(r Result) { h[2] = byte(r) }

// Status is the SCSI status.
func (h *Header) Status() uint8     { return h[3] }
func (h *Header) SetStatus(s uint8) { h[3] = s }

// Event is what an Async PDU announces.
func (h *Header) Event() Event { return Event(h[36]) }

// Before compares sequence numbers, which wrap around.
func Before(a, b uint32) bool { return int32(a-b) < 0 }
