// Package hostcompat holds each workaround for go-libp2p. A contract test fails
// when what one relies on has changed.
//
// Most have one cause. A governed stream negotiates a prefixed ID, so that a peer
// without Sluice never sees a frame. But a host files a stream under the ID that
// it has negotiated, and the application's limits, bandwidth figures and searches
// all go by its own.
package hostcompat

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"strings"

	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	// prefix is not a suffix because match functions accept those.
	prefix = "/sluice/1.0.0"
	// Marker is advertised by a server of version 1.1. It carries no streams.
	Marker protocol.ID = "/sluice/1.1.0"
	// digestPrefix starts an ID that stands for many prefixed IDs. A checksum of each follows.
	digestPrefix = string(Marker) + "/digest/"
	checksumSize = 6
)

// Prefixed returns the ID under which a protocol travels in frames.
func Prefixed(id protocol.ID) protocol.ID { return prefix + id }

// IsPrefixed reports whether Prefixed returns id.
func IsPrefixed(id protocol.ID) bool { return strings.HasPrefix(string(id), prefix) }

// AppProtocol undoes Prefixed, and leaves any other ID as it is.
func AppProtocol(id protocol.ID) protocol.ID {
	return protocol.ID(strings.TrimPrefix(string(id), prefix))
}

func checksum(id protocol.ID) string {
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(id))))
}

// digestHas reports whether digest is a digest, and stands for the prefixed form of id.
func digestHas(digest, id protocol.ID) bool {
	sums, ok := strings.CutPrefix(string(digest), digestPrefix)
	if !ok {
		return false
	}
	for sum := checksum(id); len(sums) >= checksumSize; sums = sums[checksumSize:] {
		if sums[:checksumSize] == sum {
			return true
		}
	}
	return false
}

// offersPrefixed reports whether advertising id offers some prefixed ID.
func offersPrefixed(id protocol.ID) bool {
	return IsPrefixed(id) || strings.HasPrefix(string(id), digestPrefix)
}

// isSluice reports whether only a host with a server advertises id.
func isSluice(id protocol.ID) bool { return id == Marker || offersPrefixed(id) }
