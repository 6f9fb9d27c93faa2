package trial

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// clientProcesses is how many processes the clients are spread over.
	clientProcesses = 2
	// setupTime limits how long the processes may take to start and to stop.
	setupTime = 2 * time.Minute
)

// casting gives a process every clientProcesses-th client, from First on.
type casting struct {
	Plan   Plan
	First  int
	Server peer.AddrInfo
}

// Loopback plays a trial on the real clock and over TCP, with the server in one
// process and the clients in others.
func Loopback(ctx context.Context, p Plan) (Figures, error) {
	ctx, cancel := context.WithTimeout(ctx, p.end()+setupTime)
	defer cancel()
	var troupe []*process
	var f Figures
	var err error
	for r := serverRole; err == nil && len(troupe) <= clientProcesses; r = clientsRole {
		var child *process
		if child, err = spawn(ctx, r); err == nil {
			troupe = append(troupe, child)
		}
	}
	if err == nil {
		f, err = direct(p, troupe[0], troupe[1:])
	}
	if err != nil {
		cancel()
	}
	for _, child := range troupe {
		err = errors.Join(err, child.wait())
	}
	return f, err
}

// direct introduces the processes, starts them together, and collects their logs.
func direct(p Plan, server *process, clients []*process) (Figures, error) {
	var info peer.AddrInfo
	if err := errors.Join(server.out.Encode(p), server.in.Decode(&info)); err != nil {
		return Figures{}, err
	}
	var start cue
	for i, c := range clients {
		var flooders []peer.ID
		if err := errors.Join(c.out.Encode(casting{p, i, info}), c.in.Decode(&flooders)); err != nil {
			return Figures{}, err
		}
		start.Flooders = append(start.Flooders, flooders...)
	}

	start.Start = time.Now().Add(tick)
	err := server.out.Encode(start)
	for _, c := range clients {
		err = errors.Join(err, c.out.Encode(start))
	}
	var logs []clientLog
	for _, c := range clients {
		var some []clientLog
		err = errors.Join(err, c.in.Decode(&some))
		logs = append(logs, some...)
	}
	var log serverLog
	if err := errors.Join(err, server.in.Decode(&log)); err != nil {
		return Figures{}, err
	}
	return p.figures(log, logs), nil
}
