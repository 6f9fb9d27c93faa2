// Package overlay forwards messages across many libp2p hops without
// overloading any node on the way.
//
// A [Node] is a [congestion.Server] for its incoming links and a
// [congestion.Client] on each outgoing one. A [Topology] tells it where each
// message goes next. Packages debruijn and tree are two topologies that also
// look after their own membership; most programs start with one of those.
//
// A full node drops nothing. A source keeps each message until its result comes
// back, and sends less as messages wait longer: [Node.Send] then waits, and
// [Node.TrySend] refuses. A slow node holds back only its own keys. Routes may
// form cycles: a message that waits too long returns to its source to try
// again, so they cannot deadlock.
//
// A message that was accepted is delivered exactly once unless a node or a link
// on its way fails, and [Node.Request] reports when that may have happened.
// Messages may overtake one another.
//
// Members are trusted to forward faithfully: the origin of a message is not
// signed. See docs/overlays.md for the manual, the limits and measurements.
package overlay
