package nbdwire

// State is what AllocationContext says about a stretch. Zero means data.
type State uint32

// The states, which combine.
const (
	StateHole State = 1 << iota
	StateZero
)

// Descriptor is one stretch in the answer to CmdBlockStatus.
type Descriptor struct {
	Length uint32
	State  State
}

// Append adds the descriptor to b.
func (d Descriptor) Append(b []byte) []byte {
	return be.AppendUint32(be.AppendUint32(b, d.Length), uint32(d.State))
}

// AppendStatusHeader starts the last chunk of a reply, which goes on with
// bodyBytes of descriptors.
func AppendStatusHeader(b []byte, cookie uint64, context uint32, bodyBytes int) []byte {
	b = ChunkHeader{true, ChunkBlockStatus, cookie, uint32(4 + bodyBytes)}.Append(b)
	return be.AppendUint32(b, context)
}

// ParseStatus decodes the body of ChunkBlockStatus.
func ParseStatus(b []byte) (context uint32, descriptors []Descriptor, err error) {
	if len(b) < 4+DescriptorBytes || len(b)%DescriptorBytes != 4 {
		return 0, nil, errMalformed
	}
	for rest := b[4:]; len(rest) > 0; rest = rest[DescriptorBytes:] {
		d := Descriptor{be.Uint32(rest), State(be.Uint32(rest[4:]))}
		if d.Length == 0 {
			return 0, nil, errMalformed
		}
		descriptors = append(descriptors, d)
	}
	return be.Uint32(b), descriptors, nil
}
