package sluicepubsub

import "github.com/libp2p/go-libp2p/core/network"

// source returns one RPC after another.
type source func() (rpc, error)

// rpcReader is a stream that is read from a source of RPCs. It takes one only
// when its reader has finished with the last.
type rpcReader struct {
	network.Stream
	next source
	rest []byte
}

func (s *rpcReader) Read(p []byte) (int, error) {
	if len(s.rest) == 0 && len(p) > 0 {
		r, err := s.next()
		if err != nil {
			return 0, err
		}
		s.rest = r.frame
	}
	n := copy(p, s.rest)
	if s.rest = s.rest[n:]; len(s.rest) == 0 {
		s.rest = nil
	}
	return n, nil
}
