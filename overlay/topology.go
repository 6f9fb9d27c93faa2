package overlay

import "github.com/libp2p/go-libp2p/core/peer"

const minWeight, maxWeight = 1e-3, 1e6

// Topology decides where messages go. Its methods are called concurrently and
// with the node locked: they must return at once, and must not call the Node.
type Topology interface {
	// Route returns the next step of a message. It is asked again if the
	// message cannot take that step, or comes back to try again. An error drops
	// the message or, at its source, refuses it.
	Route(Transit) (Route, error)
	// Weight returns the claim of a neighbour's messages on this node's
	// capacity and on its outgoing links, relative to the others'. Asked about
	// the node itself, it returns that of the messages that start here.
	// Weights are held between 0.001 and 1,000,000.
	Weight(peer.ID) float64
	// Unreachable reports that the link to a peer failed, or that the peer is
	// leaving. The node tries it again for as long as Route names it.
	Unreachable(peer.ID)
}

// Transit is what a topology sees of a message.
type Transit struct {
	Key Key
	// From is the neighbour that it came from, or this node if it starts here.
	From peer.ID
	// State is what that neighbour's Route attached. It is empty at the source.
	State []byte
}

// Route is the next step of a message. The zero Route means that there is no
// way on for now: the message waits.
type Route struct {
	// Next is the peer to forward to, or this node to deliver the message here.
	// It needs addresses only if the host does not know them.
	Next peer.AddrInfo
	// Alternatives are peers that would do as well as Next. The message goes to
	// the least loaded of them all.
	Alternatives []peer.AddrInfo
	// Detours are peers to use while the link to the chosen one is slow to open.
	Detours []peer.AddrInfo
	// Keys, if the message ends at Next, are all the keys that do. Should that
	// node be slow, sources then hold back just these. If the range leaves out
	// the message's key, as the zero value does, that key stands alone.
	Keys KeyRange
	// Copies are further peers that each get the message, as in a broadcast. A
	// copy is never merged, answered or sent another way, and a message that has
	// copies is never returned to its source.
	Copies []peer.AddrInfo
	// State travels to the next node's Route. It is at most 255 bytes.
	State []byte
	// Acyclic promises that no link ahead of the message can be waiting for this
	// one, as in a tree. It matters only on a version 1 link, where otherwise the
	// message that has come farthest may go out of turn, to prevent deadlock.
	Acyclic bool
}
