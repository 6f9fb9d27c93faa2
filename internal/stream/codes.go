package stream

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/network"
)

// A host resets a stream with one of two codes before any handler has seen it, so
// the sender may try again. A handler can use those codes too, as a gateway does
// that passes them on. On the wire, a handler's have escapeBits set.
const escapeBits network.StreamErrorCode = 0x736c_0000

func isHostCode(code network.StreamErrorCode) bool {
	return code == network.StreamProtocolNegotiationFailed || code == network.StreamResourceLimitExceeded
}

func escape(code network.StreamErrorCode) network.StreamErrorCode {
	if isHostCode(code) {
		return code | escapeBits
	}
	return code
}

// unescape returns err with the code that the handler gave.
func unescape(err error) error {
	if err == nil {
		return nil
	}
	if reset, ok := errors.AsType[*network.StreamError](err); ok && isHostCode(reset.ErrorCode^escapeBits) {
		return &network.StreamError{ErrorCode: reset.ErrorCode ^ escapeBits, Remote: reset.Remote, TransportError: reset.TransportError}
	}
	return err
}
