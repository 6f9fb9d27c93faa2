package tree

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// serve answers a petition.
func (b *branch) serve(_ context.Context, from peer.ID, data []byte) ([]byte, error) {
	p, err := parsePetition(data)
	if err != nil {
		return nil, err
	}
	if p.sender.ID != from {
		return nil, fmt.Errorf("%s speaks for %s", from, p.sender.ID)
	}
	var r ruling
	b.update(func(f *family) { r = f.rule(time.Now(), &p) })
	switch r.standing.root.ID {
	case "":
		return nil, errors.New("not a member yet")
	case b.host.ID():
		r.standing.root.Addrs = b.host.Addrs()
	}
	return r.encode(), nil
}

// check renews the node's place if that is due or, if it has lost it, looks for
// another from the root down.
func (b *branch) check(ctx context.Context) {
	var (
		parent, root peer.AddrInfo
		due          bool
	)
	b.update(func(f *family) {
		f.expire(time.Now())
		parent, root, due = f.parent, f.standing.root, f.owesPetition(time.Now())
	})
	if !due || parent.ID != "" && b.attach(ctx, parent) == nil || ctx.Err() != nil {
		return
	}
	b.Unreachable(parent.ID)
	_ = b.attach(ctx, root) // an orphan is due again at the next check
}

// attach petitions a node, and those that it redirects to, until one adopts.
func (b *branch) attach(ctx context.Context, to peer.AddrInfo) error {
	defer b.update(func(*family) { b.courted = "" })
	for range 2 * maxDepth {
		var (
			p    petition
			root peer.ID
		)
		b.update(func(f *family) { p, root, b.courted = f.petition(time.Now()), f.standing.root.ID, to.ID })
		r, err := b.send(ctx, to, &p)
		switch {
		case err != nil:
			return err
		case r.standing.root.ID == b.host.ID():
			return errors.New("this host was the tree's root, and can return only through Create")
		case root != "" && r.standing.root.ID != root:
			return fmt.Errorf("%s has joined another tree", to.ID)
		case r.outcome == redirected:
			to = r.next
			continue
		}
		attached := false
		b.update(func(f *family) { attached = r.outcome == adopted && f.attach(to, r.standing) })
		if !attached {
			return fmt.Errorf("%s has no recent word from the root", to.ID)
		}
		return nil
	}
	return errors.New("redirected too often")
}

// detach frees the node's place at its parent, which would otherwise keep it
// for childTimeout.
func (b *branch) detach(ctx context.Context) {
	var parent peer.AddrInfo
	b.update(func(f *family) { parent, b.leaving = f.parent, true })
	if parent.ID != "" {
		_, _ = b.send(ctx, parent, &petition{sender: peer.AddrInfo{ID: b.host.ID()}})
	}
}

func (b *branch) send(ctx context.Context, to peer.AddrInfo, p *petition) (ruling, error) {
	p.sender.Addrs = b.host.Addrs()
	reply, err := b.upkeep.Call(ctx, upkeep.Timeout, to, p.encode())
	if err != nil {
		return ruling{}, err
	}
	return parseRuling(reply)
}
