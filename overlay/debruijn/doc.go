// Package debruijn is an overlay that routes a message to the owner of its key
// in about log₂ N hops, over a constant expected number of edges a node.
//
// It is Koorde (Kaashoek and Karger, 2003). Each node sits on a ring at the
// hash of its peer ID, and owns the keys from there up to the next node. Its
// edges lead to that successor, and to the nodes that own its arc doubled.
// Doubling a position shifts in one bit of the key, so each hop fixes one bit.
// Arcs differ in length, so the nodes around a point share its forwarding, as in
// Naor and Wieder's overlapping construction.
//
// Nodes join through any member and repair the ring when others fail, with no
// global view. Each estimates N from the spacing of its successors, and passes
// that to its congestion server. Package overlay does the forwarding, and
// describes what is guaranteed.
package debruijn
