package control

import (
	"fmt"
	"testing"
	"time"

	"github.com/sluice-p2p/sluice/internal/scale"
)

// recoveryTime is a first burst and six turns of the largest crowd below.
const recoveryTime = leastHandBack + 10*time.Second

func TestFiguresReturnAfterFaults(t *testing.T) {
	scale.Heavy(t)
	for name, fault := range map[string]func(*crowd){
		"server clock ahead":    func(c *crowd) { c.serverSkew = time.Hour },
		"server clock back":     func(c *crowd) { c.serverSkew = -time.Hour },
		"senders' clocks ahead": func(c *crowd) { c.senderSkew = time.Hour },
		"senders' clocks back":  func(c *crowd) { c.senderSkew = -time.Hour },
		"server restarts":       func(c *crowd) { c.restart() },
		"senders restart": func(c *crowd) {
			for _, s := range c.senders {
				s.edge = NewEdge(c.now, DefaultPacerParams(), true)
			}
		},
		"a fifth of answers lost from now on": func(c *crowd) { c.loss = 0.2 },
		"answers reordered from now on":       func(c *crowd) { c.jitter = 100 * time.Millisecond },
		"no answer for 10 s": func(c *crowd) {
			c.loss = 1
			c.run(10 * time.Second)
			c.loss = 0
		},
	} {
		t.Run(name, func(t *testing.T) {
			for _, senders := range []int{3, 100, 500} {
				c := newCrowd(1, 300, defaultWindow)
				c.add(senders, sender{workers: 64})
				c.add(senders/10, sender{rate: 50 / float64(senders)})
				c.run(2 * settleTime)
				fault(c)
				c.run(recoveryTime)
				c.figures(settleTime).check(t, required, fmt.Sprint(senders, " senders"))
			}
		})
	}
}
