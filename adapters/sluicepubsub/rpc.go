package sluicepubsub

import (
	"encoding/binary"
	"hash/maphash"
	"iter"

	"github.com/libp2p/go-msgio"
	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers of the pubsub wire format.
const (
	rpcPublish, rpcControl, rpcPartial protowire.Number = 2, 3, 10

	messageData, messageTopic protowire.Number = 2, 4

	controlIHave, controlIWant, controlIDontWant protowire.Number = 1, 2, 5

	iHaveIDs, otherIDs protowire.Number = 2, 1
)

const (
	// controlCost is the cost of an RPC without messages, which needs no validation.
	controlCost = 1.0 / 16
	// maxCost is as many messages as a router's validation queue takes by default.
	// With no limit, one RPC full of empty messages would book minutes of capacity.
	maxCost = 32
)

// rpc is an RPC as it is on the wire, and what it holds. Every RPC is inspected,
// so that is done in place. One that is malformed is judged by the fields before
// the fault, and left for the router to reject.
type rpc struct {
	frame []byte // with its length prefix

	messages   int  // whole or partial
	hasControl bool // even an empty one
	gossipIDs  int  // IDs in IHAVE, IWANT and IDONTWANT
	essential  bool // it has subscriptions, or any control but IHAVE and IDONTWANT
}

func inspect(frame []byte) rpc {
	r := rpc{frame: frame}
	for number, value := range fields(r.body()) {
		switch number {
		case rpcPublish, rpcPartial:
			r.messages++
		case rpcControl:
			r.inspectControl(value)
		default:
			r.essential = true
		}
	}
	return r
}

func (r *rpc) inspectControl(control []byte) {
	r.hasControl = true
	for number, value := range fields(control) {
		switch number {
		case controlIHave:
			r.gossipIDs += count(value, iHaveIDs)
		case controlIDontWant:
			r.gossipIDs += count(value, otherIDs)
		case controlIWant:
			r.gossipIDs += count(value, otherIDs)
			r.essential = true
		default:
			r.essential = true
		}
	}
}

// urgent reports whether r overtakes messages. That includes the answer to an
// IWANT, which the router sends with a control field.
func (r rpc) urgent() bool { return r.messages == 0 || r.hasControl || r.essential }

// advisory reports whether r can be lost without anybody being misled.
func (r rpc) advisory() bool { return r.messages == 0 && !r.essential }

func (r rpc) cost() float64 { return min(max(float64(r.messages), controlCost), maxCost) }

func (r rpc) body() []byte {
	_, n := binary.Uvarint(r.frame)
	return r.frame[max(n, 0):]
}

// advertised yields the IDs in the IHAVEs.
func (r rpc) advertised() iter.Seq[[]byte] { return find(r.body(), rpcControl, controlIHave, iHaveIDs) }

// contents yields the topic and the data of each message.
func (r rpc) contents() iter.Seq2[[]byte, []byte] {
	const partialTopic, partialData protowire.Number = 1, 3
	return func(yield func(topic, data []byte) bool) {
		for number, m := range fields(r.body()) {
			if number == rpcPublish && !yield(field(m, messageTopic), field(m, messageData)) ||
				number == rpcPartial && !yield(field(m, partialTopic), field(m, partialData)) {
				return
			}
		}
	}
}

// fields yields the length-delimited fields of a protobuf message.
func fields(message []byte) iter.Seq2[protowire.Number, []byte] {
	return func(yield func(protowire.Number, []byte) bool) {
		for rest := message; len(rest) > 0; {
			number, kind, size := protowire.ConsumeField(rest)
			if size < 0 {
				return
			}
			if kind == protowire.BytesType {
				_, _, tagSize := protowire.ConsumeTag(rest)
				if value, _ := protowire.ConsumeBytes(rest[tagSize:]); !yield(number, value) {
					return
				}
			}
			rest = rest[size:]
		}
	}
}

// repeated yields the fields at the end of a path of field numbers, and reports
// whether to go on.
func repeated(message []byte, path []protowire.Number, yield func([]byte) bool) bool {
	if len(path) == 0 {
		return yield(message)
	}
	for number, value := range fields(message) {
		if number == path[0] && !repeated(value, path[1:], yield) {
			return false
		}
	}
	return true
}

func find(message []byte, path ...protowire.Number) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { repeated(message, path, yield) }
}

// field returns the last field with the given number, which is the one that counts.
func field(message []byte, number protowire.Number) (last []byte) {
	for value := range find(message, number) {
		last = value
	}
	return last
}

func count(message []byte, number protowire.Number) (n int) {
	for range find(message, number) {
		n++
	}
	return n
}

func frameOf(body []byte) []byte {
	return protowire.AppendBytes(make([]byte, 0, protowire.SizeBytes(len(body))), body)
}

func readRPC(r msgio.Reader) (rpc, error) {
	body, err := r.ReadMsg()
	defer r.ReleaseMsg(body)
	if err != nil {
		return rpc{}, err
	}
	return inspect(frameOf(body)), nil
}

// fingerprint stands for a message's topic and data.
type fingerprint struct{ topic, data uint64 }

func fingerprintOf(seed maphash.Seed, topic, data []byte) fingerprint {
	return fingerprint{maphash.Bytes(seed, topic), maphash.Bytes(seed, data)}
}
