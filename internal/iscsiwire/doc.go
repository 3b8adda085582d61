// Package iscsiwire encodes and decodes what an iSCSI target and an initiator
// send each other (RFC 7143): PDUs, their digests, text keys and CHAP values.
//
// A PDU is
//
//	48 bytes    the basic header; numbers are big-endian
//	0 to 1,020  additional headers
//	0 or 4      CRC32C of the headers, little-endian
//	n           data, padded with zeros to a multiple of 4
//	0 or 4      CRC32C of the data and its padding, if there is data
//
// A Header is kept as its bytes, and a Field is a place in it, whose meaning
// depends on the opcode. The package keeps no state and enforces no order.
// Parsers take any input, and what they return may point into it.
package iscsiwire
