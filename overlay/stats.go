package overlay

import "github.com/sluice-p2p/sluice/congestion"

// Stats is a snapshot of a node. Its counters only grow.
type Stats struct {
	// Accepted counts the messages that started here, and Refused those that
	// TrySend turned away for want of room.
	Accepted, Refused uint64
	// Received counts the messages that neighbours sent here.
	Received uint64
	// Delivered counts the messages that the handler has finished with, and
	// Lost those that this node dropped or had on a link when it failed. In
	// both, a merged message counts as all that it stands for.
	Delivered, Lost uint64
	// Queued is the number of messages that wait here, and Backlog the part of
	// them that started here: the pressure that this node's senders face.
	Queued, Backlog int
	// Server describes admission. It is zero with [Config.DropAbove].
	Server congestion.ServerStats
}

// Stats returns a snapshot of the node.
func (n *Node) Stats() Stats {
	n.mu.Lock()
	stats := n.stats
	for q := range n.queues {
		stats.Queued += q.length
	}
	n.mu.Unlock()
	stats.Server = n.transport.stats()
	return stats
}
