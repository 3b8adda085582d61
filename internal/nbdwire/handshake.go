package nbdwire

// The fixed parts of the handshake, with widths in bytes:
//
//	greeting       "NBDMAGIC" | "IHAVEOPT" | flags 2
//	client flags   flags 4
//	option         "IHAVEOPT" | option 4 | length 4 | body
//	option reply   magic 8 | option 4 | type 4 | length 4 | body
const (
	GreetingBytes          = 18
	ClientFlagsBytes       = 4
	OptionHeaderBytes      = 16
	OptionReplyHeaderBytes = 20

	greetingMagic    = 0x4e42444d41474943
	optionMagic      = 0x49484156454f5054
	optionReplyMagic = 0x3e889045565a9
)

// HandshakeFlags are offered in the greeting, and taken up by the client.
type HandshakeFlags uint32

// The handshake flags.
const (
	FixedNewstyle HandshakeFlags = 1 << iota
	NoZeroes
)

// Option is what a client asks for during the handshake.
type Option uint32

// The options.
const (
	OptExportName      Option = 1
	OptAbort           Option = 2
	OptList            Option = 3
	OptStartTLS        Option = 5
	OptInfo            Option = 6
	OptGo              Option = 7
	OptStructuredReply Option = 8
	OptListMetaContext Option = 9
	OptSetMetaContext  Option = 10
)

// ReplyType is the kind of one reply to an option.
type ReplyType uint32

// The reply types. The body of an error is a message for the user.
const (
	RepAck         ReplyType = 1
	RepServer      ReplyType = 2
	RepInfo        ReplyType = 3
	RepMetaContext ReplyType = 4

	repError       ReplyType = 1 << 31
	RepUnsupported           = repError | 1
	RepPolicy                = repError | 2
	RepInvalid               = repError | 3
	RepTLSRequired           = repError | 5
	RepUnknown               = repError | 6
	RepTooBig                = repError | 9
)

// IsError reports whether the reply refuses its option.
func (t ReplyType) IsError() bool { return t&repError != 0 }

// AppendGreeting adds the server's first message.
func AppendGreeting(b []byte, flags HandshakeFlags) []byte {
	b = be.AppendUint64(b, greetingMagic)
	b = be.AppendUint64(b, optionMagic)
	return be.AppendUint16(b, uint16(flags))
}

// ParseGreeting decodes GreetingBytes.
func ParseGreeting(b []byte) (HandshakeFlags, error) {
	if be.Uint64(b) != greetingMagic || be.Uint64(b[8:]) != optionMagic {
		return 0, errMagic
	}
	return HandshakeFlags(be.Uint16(b[16:])), nil
}

// AppendClientFlags adds the client's answer to the greeting.
func AppendClientFlags(b []byte, flags HandshakeFlags) []byte {
	return be.AppendUint32(b, uint32(flags))
}

// ParseClientFlags decodes ClientFlagsBytes.
func ParseClientFlags(b []byte) HandshakeFlags { return HandshakeFlags(be.Uint32(b)) }

// OptionHeader precedes the Length bytes of an option's body.
type OptionHeader struct {
	Option Option
	Length uint32
}

// Append adds the header to b.
func (h OptionHeader) Append(b []byte) []byte {
	b = be.AppendUint64(b, optionMagic)
	b = be.AppendUint32(b, uint32(h.Option))
	return be.AppendUint32(b, h.Length)
}

// ParseOptionHeader decodes OptionHeaderBytes.
func ParseOptionHeader(b []byte) (OptionHeader, error) {
	if be.Uint64(b) != optionMagic {
		return OptionHeader{}, errMagic
	}
	return OptionHeader{Option(be.Uint32(b[8:])), be.Uint32(b[12:])}, nil
}

// OptionReplyHeader precedes the Length bytes of a reply's body.
type OptionReplyHeader struct {
	Option Option
	Type   ReplyType
	Length uint32
}

// Append adds the header to b.
func (h OptionReplyHeader) Append(b []byte) []byte {
	b = be.AppendUint64(b, optionReplyMagic)
	b = be.AppendUint32(b, uint32(h.Option))
	b = be.AppendUint32(b, uint32(h.Type))
	return be.AppendUint32(b, h.Length)
}

// ParseOptionReplyHeader decodes OptionReplyHeaderBytes.
func ParseOptionReplyHeader(b []byte) (OptionReplyHeader, error) {
	if be.Uint64(b) != optionReplyMagic {
		return OptionReplyHeader{}, errMagic
	}
	return OptionReplyHeader{Option(be.Uint32(b[8:])), ReplyType(be.Uint32(b[12:])), be.Uint32(b[16:])}, nil
}
