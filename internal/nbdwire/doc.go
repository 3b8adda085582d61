// Package nbdwire encodes and decodes the messages of the NBD protocol, for
// both of its ends. It does no I/O and keeps no state.
//
// All integers are big-endian. An Append function adds one message, or the
// header of one, to a buffer. A Parse function for a fixed-size header needs
// that many bytes; one for a body takes any input and checks every length in
// it. Nothing on the path of a successful request allocates.
package nbdwire

import (
	"encoding/binary"
	"errors"
)

var be = binary.BigEndian

var (
	// errMagic means that the peer does not speak NBD, or that the stream has
	// lost its framing. The connection cannot go on.
	errMagic = errors.New("wrong magic number")
	// errMalformed means that the fields of a body do not add up to its length.
	errMalformed = errors.New("fields do not match the length of the message")
)
