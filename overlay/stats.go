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
	// Expired is the part of Lost that were requests whose callers had given up.
	Expired uint64
	// Returned counts the times that a message waited too long here, and went
	// back to its source to try again.
	Returned uint64
	// Queued is the number of messages that wait here. Backlog is the number
	// that started here and have yet to arrive: the pressure on this node's senders.
	Queued, Backlog int
	// Server describes admission. It is zero with [Config.DropAbove].
	Server congestion.ServerStats
}

// Stats returns a snapshot of the node.
func (n *Node) Stats() Stats {
	n.mu.Lock()
	stats := n.stats
	stats.Queued, stats.Backlog = n.own.returned()+n.relayed.returned(), n.own.length
	for q := range n.queues {
		stats.Queued += q.length
	}
	n.mu.Unlock()
	stats.Server = n.transport.stats()
	return stats
}
