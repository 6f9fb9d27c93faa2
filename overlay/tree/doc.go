// Package tree is an overlay in which reports flow up to a root, and the root's
// broadcasts flow down.
//
// A node joins through any member, and becomes its child if it has room. Each
// link is weighted by the size of the subtree behind it, so under load every
// source gets the same share of the root, whatever its depth. The sizes also
// give each node N for its congestion server. With [overlay.Config.Merge],
// reports that wait for the same link are combined.
//
// A node whose parent fails finds another, and takes its subtree along. No node
// takes the place of a failed root. The tree then keeps its shape, reports wait
// until their senders are held up, and all resumes when a root with the same
// peer ID is back at the same address.
//
// Package overlay does the forwarding, and describes what is guaranteed.
package tree
