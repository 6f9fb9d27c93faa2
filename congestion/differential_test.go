package congestion

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/scale"
)

// A call is made on one end of a stream. Each has time to reach the other end before
// the next, so a plain stream has one right result for it.
type call struct {
	atHandler bool
	name      string
	size      int
}

var callNames = []string{
	"write", "write", "write", "write in parts", "write too late", "write nothing",
	"read", "read", "read", "close write", "close read", "close", "reset", "reset with code",
}

func drawCalls(rng *rand.Rand) []call {
	calls := make([]call, 3+rng.IntN(12))
	for i := range calls {
		names := callNames
		if i < len(calls)/2 {
			names = names[:10] // so that streams do not all end early
		}
		calls[i] = call{rng.IntN(2) == 0, names[rng.IntN(len(names))], 1 << rng.IntN(15)}
	}
	return calls
}

// end is one end of a stream, with what the calls so far have done to it.
type end struct {
	network.Stream
	readClosed, writeClosed, halfClosed, reset bool
}

func (e *end) do(c call, step int) string {
	_ = e.SetDeadline(time.Now().Add(time.Second))
	message := delimit(bytes.Repeat([]byte{byte(step)}, c.size))
	switch c.name {
	case "write too late":
		if e.writeClosed || !c.atHandler && e.buffers() {
			return ""
		}
		_ = e.SetWriteDeadline(time.Now().Add(-time.Second))
		fallthrough
	case "write":
		return e.write(message)
	case "write in parts":
		return e.write(message[:1], message[1:len(message)/2], message[len(message)/2:])
	case "write nothing":
		_, err := e.Write(nil)
		return e.describeWrite(err)
	case "read":
		n, err := io.ReadFull(e, message)
		if e.readClosed { // whether an end that had arrived is reported is up to the transport
			return fmt.Sprint(n, err != nil)
		}
		return fmt.Sprint(n, " ", crc32.ChecksumIEEE(message[:n]), " ", describe(err))
	case "close write":
		e.halfClosed, _ = true, e.CloseWrite()
	case "close read":
		_ = e.CloseRead()
	case "close":
		e.halfClosed, _ = true, e.Close()
	case "reset":
		_ = e.Reset()
	default:
		_ = e.ResetWithError(network.StreamResourceLimitExceeded)
	}
	e.reset = e.reset || strings.HasPrefix(c.name, "reset")
	e.readClosed, e.writeClosed = e.readClosed || c.name != "close write", e.writeClosed || c.name != "close read"
	return ""
}

// buffers reports whether writes wait for Mark, which keeps them after a timeout.
func (e *end) buffers() bool { return e.Protocol() == marked || e.Protocol() == marked+"/plain" }

func (e *end) write(parts ...[]byte) string {
	for _, part := range parts {
		if _, err := e.Write(part); err != nil {
			return e.describeWrite(err)
		}
	}
	if e.Stat().Direction == network.DirInbound {
		return describe(nil)
	}
	return e.describeWrite(Mark(e.Stream))
}

func (e *end) describeWrite(err error) string {
	if e.writeClosed { // transports have no type for that
		return fmt.Sprint(err != nil)
	}
	return describe(err)
}

func describe(err error) string {
	if reset, ok := errors.AsType[*network.StreamError](err); ok {
		return fmt.Sprintf("reset %#x, remote %t", reset.ErrorCode, reset.Remote)
	} else if hostcompat.IsTimeout(err) {
		return "timeout"
	}
	return fmt.Sprint(err)
}

const marked = "/marked"

func TestRandomCallsHaveTheResultsOfAPlainStream(t *testing.T) {
	for name, config := range map[string]ProtocolConfig{
		"/per-stream": {},
		"/delimited":  {Framing: Delimited},
		"/inspected":  {Framing: Delimited, Cost: func([]byte) float64 { return 1 }, PriorityIf: func(m []byte) bool { return len(m) < 100 }},
		marked:        {Framing: Marked},
	} {
		t.Run(name[1:], func(t *testing.T) {
			simulated(t, func(t *testing.T, p *pair) {
				id, accepted := protocol.ID(name), make(chan network.Stream)
				require.NoError(t, errors.Join(p.srv.Configure(id, config), p.cli.Configure(id, config)))
				p.srv.SetStreamHandler(id, func(s network.Stream) { accepted <- s })
				p.serverHost.SetStreamHandler(id+"/plain", func(s network.Stream) { accepted <- s })
				time.Sleep(time.Second)

				play := func(id protocol.ID, calls []call) (results []string) {
					s, err := p.cli.NewStream(t.Context(), p.to, id)
					require.NoError(t, err)
					send(t, s, nil)
					ends := map[bool]*end{false: {Stream: s}, true: {Stream: <-accepted}}
					for i, c := range calls {
						time.Sleep(5 * rtt)
						// Bytes that Sluice has had to read ahead outlive a reset, but its code must follow them.
						e, readsAhead := ends[c.atHandler], config.Framing != PerStream
						if readsAhead && c.name == "read" && ends[!c.atHandler].reset && !e.readClosed {
							_ = e.SetDeadline(time.Now().Add(time.Second))
							_, err := io.Copy(io.Discard, e)
							if !ends[!c.atHandler].halfClosed { // which of the two is seen is a race
								results = append(results, describe(err))
							}
							continue
						}
						result := e.do(c, i)
						results = append(results, fmt.Sprintf("%+v: %s", c, result))
					}
					ends[false].Reset()
					ends[true].Reset()
					return results
				}
				for seed := range scale.Pick[uint64](300, 5000) {
					calls := drawCalls(rand.New(rand.NewPCG(seed, 11)))
					require.Equal(t, play(id+"/plain", calls), play(id, calls), "seed %d", seed)
				}
			}, WithCapacity(1e6))
		})
	}
}
