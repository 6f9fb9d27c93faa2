// Package overlay forwards messages across many libp2p hops without
// overloading any node on the way.
//
// A [Node] is a [congestion.Server] for its incoming links and a
// [congestion.Client] on each outgoing one. A [Topology] tells it where each
// message goes next. Packages debruijn and tree are two topologies that also
// look after their own membership; most programs start with one of those.
//
// A full node holds messages back, and drops none. It sends on a link only while
// the next node has room, so a slow node slows the sources that feed it, where
// [Node.Send] waits and [Node.TrySend] refuses. Routes may form cycles: the
// message that has come farthest always finds room, so they cannot deadlock.
//
// No message is ever sent twice. One that was accepted is delivered exactly
// once unless a node or a link on its way fails, and [Node.Request] reports
// when that may have happened. Messages may overtake one another.
//
// Members are trusted to forward faithfully: the origin of a message is not
// signed. See docs/overlays.md for the manual, the limits and measurements.
package overlay
