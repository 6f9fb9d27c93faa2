// Package congestion keeps a libp2p node at its capacity, and its senders at
// equal shares of it.
//
// A [Server] stands in front of a node's stream handlers. Messages that cannot start
// wait in its room, which serves senders in fair order whether or not they have
// Sluice. It also tells each sender how often to send, and keeps nothing per sender.
// A [Client] opens streams and waits for its turn, so the queue moves to the senders
// and the room empties. Both work with peers that have neither.
//
// By default a stream is one message. [ProtocolConfig] describes protocols that
// send many on a long-lived stream, and messages of unequal cost or priority.
//
// Servers and clients are safe for concurrent use. Their streams are as safe as
// plain ones: for one reader and one writer at a time, and for any goroutine to
// close, reset, or set a deadline on.
package congestion
