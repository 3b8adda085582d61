// Package server wires a pool to its state directory, its listeners, its cloud
// accounts and its foreign sources.
//
// Serve runs a server. CreatePool, ImportPool and CheckPool work on a stopped
// one. Each holds the state directory and every device until it returns, and
// finds all the reasons it has to refuse before it changes anything.
package server
