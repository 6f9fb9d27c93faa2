package congestion

import (
	"context"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/stream"
)

// Mark ends a message on a stream of a [Marked] protocol, and does nothing on
// any other. The sender calls it after writing a message, which then waits for
// its turn and leaves. The handler calls it after reading one and before acting
// on it; that is where a peer that marks nothing is held to its share. Mark
// honours the write deadline at the sender, and the read deadline at the handler.
//
// Like [Charge], it needs the stream that Sluice returned, not a wrapper of it.
func Mark(s network.Stream) error { return stream.Mark(s) }

// Charge tells the server what the latest message on a handler's stream really
// cost. Any excess over what it was admitted for is taken from the capacity and
// from its sender's share; nothing is refunded. Call it before writing the
// reply, so that the sender hears of it. It does nothing on other streams.
func Charge(s network.Stream, cost float64) { stream.Charge(s, cost) }

// Defer tells the server that the work on the latest message of a handler's stream
// goes on elsewhere, such as in a queue, until done is called. Without it the server
// takes that work to end when the handler returns or reads the next message, and
// cannot find a limit that lies beyond. Calling done again does nothing, and so does
// Defer on other streams.
func Defer(s network.Stream) (done func()) { return stream.Defer(s) }

type declaredCostKey struct{}

// DeclareCost returns a context with which a [Client] tells the server the cost
// of a [PerStream] message in advance, so that the server makes room for it. The
// server needs a [ProtocolConfig.MaxDeclaredCost] to listen.
func DeclareCost(ctx context.Context, cost float64) context.Context {
	return context.WithValue(ctx, declaredCostKey{}, control.LimitCost(cost))
}

func declaredCost(ctx context.Context) float64 {
	cost, _ := ctx.Value(declaredCostKey{}).(float64)
	return cost
}
