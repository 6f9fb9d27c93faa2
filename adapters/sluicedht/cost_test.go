package sluicedht

import (
	"testing"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/multiformats/go-multihash"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

func FuzzCostOf(f *testing.F) {
	madeUp := append([]byte{multihash.SHA2_256, 32, 1, 2, 3, 4}, make([]byte, 28)...)
	hash, err := multihash.Sum(madeUp, multihash.SHA2_256, -1)
	require.NoError(f, err)
	for m, cost := range map[*pb.Message]float64{
		pb.NewMessage(pb.Message_FIND_NODE, madeUp, 0):     1.0 / tableQueries,
		pb.NewMessage(pb.Message_FIND_NODE, hash, 0):       1,
		pb.NewMessage(pb.Message_GET_PROVIDERS, madeUp, 0): 1,
	} {
		body, err := proto.Marshal(m)
		require.NoError(f, err)
		request := protowire.AppendBytes(nil, body)
		require.Equal(f, cost, costOf(request))
		f.Add(request)
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		if cost := costOf(request); cost != 1 {
			require.Equal(t, 1.0/tableQueries, cost)
			require.Contains(t, string(request), string(make([]byte, 28)))
		}
	})
}
