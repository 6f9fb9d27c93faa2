package sluicedht

import (
	"bytes"
	"encoding/binary"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
)

const (
	// tableQueries is how many requests it takes to read a routing table: one for
	// each bucket that a key can be made for.
	tableQueries = 16
	// maxTableQuery is more than the size of one, in bytes.
	maxTableQuery = 64
)

// costOf returns the cost of a request, given with its length prefix. Reading a
// whole routing table costs 1, because the crawler allows a fixed time for all of it,
// and drops a server that takes longer.
func costOf(request []byte) float64 {
	var m pb.Message
	if _, n := binary.Uvarint(request); n > 0 && len(request) <= maxTableQuery &&
		pb.Unmarshal(request[n:], &m) == nil && m.GetType() == pb.Message_FIND_NODE && isBucketKey(m.GetKey()) {
		return 1.0 / tableQueries
	}
	return 1
}

// isBucketKey reports whether key is one that go-libp2p-kbucket makes up to fall into
// a given bucket: a SHA-256 multihash whose digest is zero after four bytes.
func isBucketKey(key []byte) bool {
	const header, counter, digest = "\x12\x20", 4, 32
	var zeros [digest - counter]byte
	return len(key) == len(header)+digest && bytes.HasPrefix(key, []byte(header)) && bytes.HasSuffix(key, zeros[:])
}
