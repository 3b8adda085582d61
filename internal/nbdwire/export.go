package nbdwire

// ExportFlags say what an export can do.
type ExportFlags uint16

// The export flags, which the specification calls transmission flags.
const (
	HasFlags       ExportFlags = 1 << 0
	ReadOnly       ExportFlags = 1 << 1
	CanFlush       ExportFlags = 1 << 2
	CanFUA         ExportFlags = 1 << 3
	Rotational     ExportFlags = 1 << 4
	CanTrim        ExportFlags = 1 << 5
	CanWriteZeroes ExportFlags = 1 << 6
	CanDF          ExportFlags = 1 << 7
	CanMultiConn   ExportFlags = 1 << 8
	CanCache       ExportFlags = 1 << 10
	CanFastZero    ExportFlags = 1 << 11
)

// InfoType is the first field in the body of RepInfo.
type InfoType uint16

// The kinds of information about an export.
const (
	InfoExport    InfoType = 0
	InfoName      InfoType = 1
	InfoBlockSize InfoType = 3
)

// The answer to OptExportName is an export's size and flags, and then padding
// unless both ends chose NoZeroes.
const (
	ExportBytes        = 10
	ExportPaddingBytes = 124
)

// Export is what the handshake tells about a disk. Each InfoType carries some
// of the fields.
type Export struct {
	SizeBytes uint64
	Flags     ExportFlags

	Name string

	MinBlockBytes, PreferredBlockBytes, MaxBlockBytes uint32
}

// Append adds the size and the flags.
func (e Export) Append(b []byte) []byte {
	return be.AppendUint16(be.AppendUint64(b, e.SizeBytes), uint16(e.Flags))
}

// ParseExport decodes ExportBytes.
func ParseExport(b []byte) Export {
	return Export{SizeBytes: be.Uint64(b), Flags: ExportFlags(be.Uint16(b[8:]))}
}

// AppendInfo adds the body of one RepInfo.
func (e Export) AppendInfo(b []byte, t InfoType) []byte {
	b = be.AppendUint16(b, uint16(t))
	switch t {
	case InfoExport:
		b = e.Append(b)
	case InfoName:
		b = append(b, e.Name...)
	case InfoBlockSize:
		b = be.AppendUint32(b, e.MinBlockBytes)
		b = be.AppendUint32(b, e.PreferredBlockBytes)
		b = be.AppendUint32(b, e.MaxBlockBytes)
	}
	return b
}

// MergeInfo sets the fields that the body of one RepInfo carries. A client has
// to ignore a type that it does not know, so that is no error.
func (e *Export) MergeInfo(b []byte) error {
	if len(b) < 2 {
		return errMalformed
	}
	switch t, b := InfoType(be.Uint16(b)), b[2:]; t {
	case InfoExport:
		if len(b) != ExportBytes {
			return errMalformed
		}
		parsed := ParseExport(b)
		e.SizeBytes, e.Flags = parsed.SizeBytes, parsed.Flags
	case InfoName:
		e.Name = string(b)
	case InfoBlockSize:
		if len(b) != 12 {
			return errMalformed
		}
		e.MinBlockBytes, e.PreferredBlockBytes, e.MaxBlockBytes = be.Uint32(b), be.Uint32(b[4:]), be.Uint32(b[8:])
	}
	return nil
}
