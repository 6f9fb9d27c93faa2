package sluicebitswap

import "google.golang.org/protobuf/encoding/protowire"

// Field numbers in Bitswap's message.proto.
const (
	messageWantlist, messageBlocks, messagePayload, messagePresences = 1, 2, 3, 4

	wantlistEntries = 1
	entryCancel     = 3
)

// contents counts what a message has in it.
type contents struct {
	wants, cancels int
	answers        int // blocks, and word of whether the sender has one
}

// scan counts without copying, so a block costs nothing to pass over. A message that
// does not parse counts as one want, and Bitswap then rejects it.
func scan(delimited []byte) (c contents) {
	message, n := protowire.ConsumeBytes(delimited)
	ok := n >= 0 && eachField(message, func(field protowire.Number, kind protowire.Type, value []byte) bool {
		switch {
		case kind != protowire.BytesType:
		case field == messageWantlist:
			return c.addWantlist(value)
		case field == messageBlocks, field == messagePayload, field == messagePresences:
			c.answers++
		}
		return true
	})
	if !ok {
		return contents{wants: 1}
	}
	return c
}

func (c *contents) addWantlist(wantlist []byte) bool {
	return eachField(wantlist, func(field protowire.Number, kind protowire.Type, entry []byte) bool {
		if field != wantlistEntries || kind != protowire.BytesType {
			return true
		}
		var cancel uint64
		ok := eachField(entry, func(field protowire.Number, kind protowire.Type, value []byte) bool {
			if field == entryCancel && kind == protowire.VarintType {
				cancel, _ = protowire.ConsumeVarint(value)
			}
			return true
		})
		if cancel != 0 {
			c.cancels++
		} else {
			c.wants++
		}
		return ok
	})
}

// eachField calls f with each field's value, less any length prefix, and reports
// whether b parsed and f always returned true.
func eachField(b []byte, f func(protowire.Number, protowire.Type, []byte) bool) bool {
	for len(b) > 0 {
		field, kind, n := protowire.ConsumeField(b)
		if n < 0 {
			return false
		}
		_, _, tag := protowire.ConsumeTag(b)
		value := b[tag:n]
		if kind == protowire.BytesType {
			value, _ = protowire.ConsumeBytes(value)
		}
		if b = b[n:]; !f(field, kind, value) {
			return false
		}
	}
	return true
}
