// Package sluicepubsub governs go-libp2p-pubsub's gossipsub router, RPC by RPC.
//
// Gossipsub cannot be slowed from below. It has one stream and one short queue
// for each peer, so subscriptions and mesh control would wait, and be dropped,
// along with the messages. Therefore each link has a queue of this package's,
// which control overtakes and from which only messages are shed, and those only while
// the receiver throttles the link. It stands at the sender or, if that is a plain
// peer, at the receiver.
//
// A router lowers the score of a peer that advertises a message and then fails
// to deliver it within three seconds. So a governed router heeds gossip only as
// far as it has capacity to spare, and what it asks for travels as control.
package sluicepubsub
