package sluicebitswap

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/ipfs/boxo/bitswap/message"
	pb "github.com/ipfs/boxo/bitswap/message/pb"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	blocks "github.com/ipfs/go-block-format"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
)

func TestEveryVersionIsDescribed(t *testing.T) {
	configs := Protocols()
	require.Len(t, configs, 4)
	for _, id := range []protocol.ID{bsnet.ProtocolBitswap, bsnet.ProtocolBitswapOneOne, bsnet.ProtocolBitswapOneZero, bsnet.ProtocolBitswapNoVers} {
		require.NoError(t, configs[id].Validate())
		require.NotNil(t, configs[id].Cost, id)
	}
}

// encode returns a message with the given contents, as boxo writes it.
func encode(tb testing.TB, c contents) []byte {
	m := message.New(false)
	for i := range c.wants + c.cancels + c.answers {
		switch b := blocks.NewBlock([]byte{byte(i)}); {
		case i < c.wants:
			m.AddEntry(b.Cid(), 1, pb.Message_Wantlist_WantType(i%2), true)
		case i < c.wants+c.cancels:
			m.Cancel(b.Cid())
		case i%2 == 0:
			m.AddBlock(b)
		default:
			m.AddDontHave(b.Cid())
		}
	}
	var encoded bytes.Buffer
	require.NoError(tb, m.ToNetV1(&encoded))
	return encoded.Bytes()
}

func TestOnlyWantsAreLimited(t *testing.T) {
	config := Protocols()[bsnet.ProtocolBitswap]
	for c, want := range map[contents]struct {
		cost          float64
		exempt, reply bool
	}{
		{}:                     {cost: 1},
		{wants: 7, cancels: 2}: {cost: 7},
		{wants: 3, answers: 2}: {cost: 3},
		{cancels: 4}:           {cost: 1, exempt: true},
		{answers: 3}:           {cost: 1, reply: true},
	} {
		m := encode(t, c)
		require.Equal(t, c, scan(m))
		require.Equal(t, want.cost, config.Cost(m), c)
		require.Equal(t, want.exempt, config.ExemptIf(m), c)
		require.Equal(t, want.reply, config.ReplyIf(m), c)
	}
}

// FuzzScan checks that no want that Bitswap would act on goes uncounted.
func FuzzScan(f *testing.F) {
	for _, c := range []contents{{wants: 2, cancels: 1}, {answers: 2}} {
		f.Add(encode(f, c)[1:])
	}
	f.Add(slices.Concat(encode(f, contents{answers: 1})[1:], encode(f, contents{wants: 1})[1:]))
	f.Fuzz(func(t *testing.T, body []byte) {
		got := scan(append(binary.AppendUvarint(nil, uint64(len(body))), body...))
		var m pb.Message
		if proto.Unmarshal(body, &m) != nil {
			return
		}
		want := contents{answers: len(m.GetBlocks()) + len(m.GetPayload()) + len(m.GetBlockPresences())}
		for _, e := range m.GetWantlist().GetEntries() {
			if e.GetCancel() {
				want.cancels++
			} else {
				want.wants++
			}
		}
		require.Equal(t, want, got)
	})
}
