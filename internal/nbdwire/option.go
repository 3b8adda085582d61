package nbdwire

// MaxStringBytes is the protocol's limit on a name, query or message.
const MaxStringBytes = 4096

// AllocationContext is the metadata context that tells holes from data.
const AllocationContext = "base:allocation"

// AppendString adds a string after its length. This is the body of RepServer.
func AppendString(b []byte, s string) []byte {
	return append(be.AppendUint32(b, uint32(len(s))), s...)
}

// CutString decodes what AppendString adds, and returns the bytes after it.
func CutString(b []byte) (s string, rest []byte, err error) {
	if len(b) < 4 {
		return "", nil, errMalformed
	}
	n, b := be.Uint32(b), b[4:]
	if n > MaxStringBytes || int(n) > len(b) {
		return "", nil, errMalformed
	}
	return string(b[:n]), b[n:], nil
}

// InfoRequest is the body of OptInfo and OptGo:
//
//	name length 4 | name | count 2 | count * (type 2)
type InfoRequest struct {
	Export string
	Wanted []InfoType
}

// Append adds the body to b.
func (r InfoRequest) Append(b []byte) []byte {
	b = be.AppendUint16(AppendString(b, r.Export), uint16(len(r.Wanted)))
	for _, t := range r.Wanted {
		b = be.AppendUint16(b, uint16(t))
	}
	return b
}

// ParseInfoRequest decodes a whole body.
func ParseInfoRequest(b []byte) (InfoRequest, error) {
	name, b, err := CutString(b)
	if err != nil || len(b) < 2 || len(b) != 2+2*int(be.Uint16(b)) {
		return InfoRequest{}, errMalformed
	}
	r := InfoRequest{Export: name}
	for b = b[2:]; len(b) > 0; b = b[2:] {
		r.Wanted = append(r.Wanted, InfoType(be.Uint16(b)))
	}
	return r, nil
}

// MetaRequest is the body of OptListMetaContext and OptSetMetaContext:
//
//	name length 4 | name | count 4 | count * (query length 4 | query)
type MetaRequest struct {
	Export  string
	Queries []string
}

// Append adds the body to b.
func (r MetaRequest) Append(b []byte) []byte {
	b = be.AppendUint32(AppendString(b, r.Export), uint32(len(r.Queries)))
	for _, query := range r.Queries {
		b = AppendString(b, query)
	}
	return b
}

// ParseMetaRequest decodes a whole body.
func ParseMetaRequest(b []byte) (MetaRequest, error) {
	name, b, err := CutString(b)
	if err != nil || len(b) < 4 {
		return MetaRequest{}, errMalformed
	}
	r := MetaRequest{Export: name}
	count, b := be.Uint32(b), b[4:]
	for range count {
		var query string
		if query, b, err = CutString(b); err != nil {
			return MetaRequest{}, err
		}
		r.Queries = append(r.Queries, query)
	}
	if len(b) > 0 {
		return MetaRequest{}, errMalformed
	}
	return r, nil
}

// AppendMetaContext adds the body of RepMetaContext.
func AppendMetaContext(b []byte, id uint32, name string) []byte {
	return append(be.AppendUint32(b, id), name...)
}

// ParseMetaContext decodes the body of RepMetaContext.
func ParseMetaContext(b []byte) (id uint32, name string, err error) {
	if len(b) < 4 {
		return 0, "", errMalformed
	}
	return be.Uint32(b), string(b[4:]), nil
}
