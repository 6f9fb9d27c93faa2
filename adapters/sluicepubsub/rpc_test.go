package sluicepubsub

import (
	"slices"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
)

var (
	aMessage  = []*pb.Message{{Topic: new("news"), Data: []byte("hello")}}
	someIHave = []*pb.ControlIHave{{TopicID: new("news"), MessageIDs: []string{"a", "b"}}, {MessageIDs: []string{"\xff"}}}

	samples = map[string]struct {
		rpc              *pb.RPC
		urgent, advisory bool
		cost             float64
	}{
		"message":      {rpc: &pb.RPC{Publish: aMessage}, cost: 1},
		"batch":        {rpc: &pb.RPC{Publish: slices.Repeat(aMessage, 2)}, cost: 2},
		"huge batch":   {rpc: &pb.RPC{Publish: slices.Repeat(aMessage, 2*maxCost)}, cost: maxCost},
		"partial":      {rpc: &pb.RPC{Partial: &pb.PartialMessagesExtension{TopicID: new("news")}}, cost: 1},
		"answer":       {&pb.RPC{Publish: aMessage, Control: &pb.ControlMessage{}}, true, false, 1},
		"subscription": {&pb.RPC{Subscriptions: []*pb.RPC_SubOpts{{}}}, true, false, controlCost},
		"graft":        {&pb.RPC{Control: &pb.ControlMessage{Graft: []*pb.ControlGraft{{}}, Ihave: someIHave}}, true, false, controlCost},
		"prune":        {&pb.RPC{Control: &pb.ControlMessage{Prune: []*pb.ControlPrune{{}}}}, true, false, controlCost},
		"extensions":   {&pb.RPC{Control: &pb.ControlMessage{Extensions: &pb.ControlExtensions{}}}, true, false, controlCost},
		"iwant":        {&pb.RPC{Control: &pb.ControlMessage{Iwant: []*pb.ControlIWant{{}}}}, true, false, controlCost},
		"ihave":        {&pb.RPC{Control: &pb.ControlMessage{Ihave: someIHave}}, true, true, controlCost},
		"idontwant":    {&pb.RPC{Control: &pb.ControlMessage{Idontwant: []*pb.ControlIDontWant{{}}}}, true, true, controlCost},
	}
)

func encode(tb testing.TB, r *pb.RPC) []byte {
	body, err := proto.Marshal(r)
	require.NoError(tb, err)
	return body
}

func TestKindsOfRPC(t *testing.T) {
	for name, want := range samples {
		r := inspect(frameOf(encode(t, want.rpc)))
		require.Equal(t, want.urgent, r.urgent(), name)
		require.Equal(t, want.advisory, r.advisory(), name)
		require.Equal(t, want.cost, r.cost(), name)
	}
}

// Whatever the router can decode, inspect must not see less in it: a peer could
// otherwise send messages that cost nothing.
func FuzzInspect(f *testing.F) {
	for _, s := range samples {
		f.Add(encode(f, s.rpc), uint8(1))
	}
	f.Fuzz(func(t *testing.T, body []byte, limit uint8) {
		inspect(body) // not even a frame
		r := inspect(frameOf(body))
		trimmed := newGossipFilter(nil).trimLocked(r, int(limit))
		var decoded pb.RPC
		if proto.Unmarshal(body, &decoded) != nil {
			require.Equal(t, r, trimmed)
			return
		}

		var advertised int
		for _, ihave := range decoded.GetControl().GetIhave() {
			advertised += len(ihave.GetMessageIDs())
		}
		require.Len(t, slices.Collect(r.advertised()), advertised)
		require.Len(t, slices.Collect(trimmed.advertised()), min(advertised, int(limit)))
		require.Equal(t, r.essential, trimmed.essential)

		var contents [][2]string
		for topic, data := range r.contents() {
			contents = append(contents, [2]string{string(topic), string(data)})
		}
		require.Len(t, contents, r.messages)
		for _, m := range decoded.GetPublish() {
			require.Contains(t, contents, [2]string{m.GetTopic(), string(m.GetData())})
		}
		require.GreaterOrEqual(t, r.messages, len(decoded.GetPublish()))
	})
}
