// Package api is slabd's HTTP/JSON interface: the values that travel, and a
// client that reaches a server through the admin socket of its state directory.
//
// The command line prints these same values under --json, so a field may be
// added but never renamed. Sizes are bytes, and lists are never null.
package api
