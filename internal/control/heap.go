package control

// heap is a binary min-heap whose nodes can be moved or removed in O(log n).
type heap[T any] struct {
	nodes []*node[T]
	added float64 // counts calls of set, to break ties
}

// node is a value's place in at most one heap.
type node[T any] struct {
	value     *T
	rank, tie float64
	in        *heap[T]
	index     int
}

// first returns the value of least rank, or nil.
func (h *heap[T]) first() *T {
	if len(h.nodes) == 0 {
		return nil
	}
	return h.nodes[0].value
}

// set puts n behind all nodes of at most that rank, unless it has that rank in h already.
func (h *heap[T]) set(n *node[T], rank float64) {
	if n.in != h || n.rank != rank {
		h.added++
		h.place(n, rank, h.added)
	}
}

// setReversed puts n where first returns the greatest rank, and of equals the latest.
func (h *heap[T]) setReversed(n *node[T], rank float64) {
	h.added++
	h.place(n, -rank, -h.added)
}

func (h *heap[T]) place(n *node[T], rank, tie float64) {
	if n.in != h {
		n.remove()
		n.in, n.index = h, len(h.nodes)
		h.nodes = append(h.nodes, n)
	}
	n.rank, n.tie = rank, tie
	h.fix(n.index)
}

// remove takes n out of its heap, if it is in one.
func (n *node[T]) remove() {
	h := n.in
	if h == nil {
		return
	}
	i, last := n.index, len(h.nodes)-1
	h.swap(i, last)
	h.nodes[last], h.nodes, n.in = nil, h.nodes[:last], nil
	if i < last {
		h.fix(i)
	}
}

func (h *heap[T]) fix(i int) {
	for ; i > 0 && h.less(i, (i-1)/2); i = (i - 1) / 2 {
		h.swap(i, (i-1)/2)
	}
	for child := 2*i + 1; child < len(h.nodes); i, child = child, 2*child+1 {
		if child+1 < len(h.nodes) && h.less(child+1, child) {
			child++
		}
		if !h.less(child, i) {
			return
		}
		h.swap(i, child)
	}
}

func (h *heap[T]) less(i, j int) bool {
	a, b := h.nodes[i], h.nodes[j]
	return a.rank < b.rank || a.rank == b.rank && a.tie < b.tie
}

func (h *heap[T]) swap(i, j int) {
	h.nodes[i], h.nodes[j] = h.nodes[j], h.nodes[i]
	h.nodes[i].index, h.nodes[j].index = i, j
}
