package iscsiwire

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

// maxNameBytes bounds an iSCSI name.
const maxNameBytes = 223

// Protocol is iSCSI's identifier in SCSI data.
const Protocol = 5

const (
	portFormat    = 0x40 | Protocol
	portSeparator = ",i,0x"
)

// ParseName returns a name in lower case, in which names are compared. It takes
// more than the standard's forms, as initiators in use send more.
func ParseName(name string) (string, bool) {
	lower := strings.ToLower(name)
	return lower, name != "" && len(lower) <= maxNameBytes && utf8.ValidString(name) &&
		!strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r == ',' || r == 0x7f })
}

// TransportID is how SCSI data names an initiator port (SPC-4).
func TransportID(name string, isid ISID) string {
	port := name + portSeparator + hex.EncodeToString(isid[:])
	port += "\x00\x00\x00\x00"[len(port)%4:]
	return string(be.AppendUint16([]byte{portFormat, 0}, uint16(len(port)))) + port
}

// ParseTransportID returns the ID at the start of b as TransportID would spell
// it, and its length in b. That is 0 unless it names an iSCSI initiator port.
func ParseTransportID(b []byte) (id string, length int) {
	if len(b) < 4 || b[0] != portFormat {
		return "", 0
	}
	if length = 4 + int(be.Uint16(b[2:])); length > len(b) || length%4 != 0 {
		return "", 0
	}
	port, _, _ := strings.Cut(string(b[4:length]), "\x00")
	name, digits, _ := strings.Cut(port, portSeparator)
	name, ok := ParseName(name)
	isid, err := hex.DecodeString(digits)
	if !ok || err != nil || len(isid) != len(ISID{}) {
		return "", 0
	}
	return TransportID(name, ISID(isid)), length
}
