package sim

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/sluice-p2p/sluice/internal/control"
)

// The limits of a Config.
const (
	MaxClients = 10_000_000
	MaxSlots   = 4096
	MaxDelay   = 1000
	// MaxRounds keeps the sum of all spans of a run within a time.Duration.
	MaxRounds = 100_000_000_000
)

// Law is the protocol that a run plays.
type Law string

// The laws, and two yardsticks.
const (
	Share  Law = "share"
	Paper  Law = "paper"
	AIMD   Law = "aimd"   // additive increase, multiplicative decrease
	Oracle Law = "oracle" // a server that knows n
)

// Start is the state in which a run begins.
type Start string

// The starts.
const (
	Flood     Start = "flood"     // every client at Ceiling
	Starved   Start = "starved"   // every client at Least
	Skewed    Start = "skewed"    // enough at Ceiling to be busy, the rest at Least
	Even      Start = "even"      // equal probabilities, with P in the middle of the band
	Arbitrary Start = "arbitrary" // every variable of the clients and the server random
)

// Estimator is where the server gets N from.
type Estimator string

// The estimators.
const (
	Given   Estimator = "given"   // Config.NetworkSize
	Nearest Estimator = "nearest" // control.NearestSize
	Table   Estimator = "table"   // control.TableSize
)

// Config describes a run. Loads are in pings a round, and times in rounds.
type Config struct {
	Law     Law
	Start   Start
	Clients int // n

	Slots     int     // σ
	Low, High float64 // L and R
	Ceiling   float64 // p̂. Share starts there too, but may hand out up to σ.
	// Least (p_min) is the smallest probability of a start or a corruption.
	// Zero means Ceiling/100n.
	Least float64

	Estimator Estimator
	// NetworkSize (N) is for the Given estimator. Zero means Clients.
	NetworkSize int
	// Window (Δ) is zero if it is to follow from N.
	Window int
	// Silence is the longest that Share keeps a client waiting. Zero means a
	// real client's limit, or the greatest number of clients if that is more.
	Silence uint64

	Loss   float64 // the chance that a ping is lost, and that an answer is
	Delay  int     // from a ping to its answer; zero is within the round
	Events []Event

	// Horizon is how long to wait for a safe state after the last event. Zero
	// means 10⁸ under Paper, and otherwise a hundred times Silence.
	Horizon uint64
	// Watch is how long to go on from the first safe state.
	Watch uint64
	// UntilUnsafe ends the watch at the first state that is not safe.
	UntilUnsafe bool
	// Trace asks for Result.Trace.
	Trace bool
}

// Default returns a flood of the given size, against σ = 16 and the band [10, 14].
func Default(law Law, clients int) Config {
	params := control.DefaultPaperParams()
	return Config{
		Law: law, Start: Flood, Clients: clients, Estimator: Given,
		Slots: params.Slots, Low: params.Low, High: params.High, Ceiling: params.Ceiling.Float(),
	}
}

// Resolve returns the config with its events in order and its defaults filled
// in, or an error that names what no run could work with.
func (c Config) Resolve() (Config, error) {
	c.Events = slices.Clone(c.Events)
	slices.SortStableFunc(c.Events, func(a, b Event) int { return cmp.Compare(a.Round, b.Round) })
	if err := cmp.Or(c.checkNames(), c.checkModel(), c.checkSpans()); err != nil {
		return c, err
	}
	last, most, err := headcount(c.Clients, c.Events)
	if err != nil {
		return c, err
	}
	c.NetworkSize = cmp.Or(c.NetworkSize, c.Clients)
	c.Least = cmp.Or(c.Least, c.Ceiling/(100*float64(c.Clients)))
	c.Silence = cmp.Or(c.Silence, max(uint64(control.DefaultPacerParams().Silence/control.ShareRound), uint64(most)))
	if c.Law == Paper {
		c.Horizon = cmp.Or(c.Horizon, 100_000_000)
	}
	c.Horizon = cmp.Or(c.Horizon, min(100*c.Silence, MaxRounds))
	if c.Window == 0 && c.Estimator == Given {
		c.Window = control.DefaultWindow(float64(c.NetworkSize))
	}
	return c, c.checkLaw(float64(last))
}

func (c Config) checkNames() error {
	return cmp.Or(
		oneOf("law", c.Law, Share, Paper, AIMD, Oracle),
		oneOf("start", c.Start, Flood, Starved, Skewed, Even, Arbitrary),
		oneOf("estimator", c.Estimator, Given, Nearest, Table))
}

func (c Config) checkModel() error {
	if err := cmp.Or(
		inRange("clients (n)", c.Clients, 1, MaxClients),
		inRange("slots (σ)", c.Slots, 2, MaxSlots),
		inRange("network size (N)", c.NetworkSize, 0, math.MaxInt),
	); err != nil {
		return err
	}
	// The comparisons are negated so that NaN fails them.
	switch {
	case !(1 <= c.Low && c.Low < c.High && c.High <= float64(c.Slots)):
		return fmt.Errorf("the band must have 1 ≤ low (L) < high (R) ≤ slots (σ) = %d, got [%g, %g]", c.Slots, c.Low, c.High)
	case !(c.Ceiling >= control.Least.Float() && c.Ceiling <= 1):
		return fmt.Errorf("ceiling (p̂) must be from 2⁻⁶² to 1, got %g", c.Ceiling)
	case c.Least != 0 && !(c.Least >= control.Least.Float() && c.Least <= c.Ceiling):
		return fmt.Errorf("least probability (p_min) must be from 2⁻⁶² to ceiling (p̂) = %g, got %g", c.Ceiling, c.Least)
	case !(c.Loss >= 0 && c.Loss < 1):
		return fmt.Errorf("loss must be at least 0 and below 1, got %g", c.Loss)
	}
	return nil
}

func (c Config) checkSpans() error {
	return cmp.Or(
		inRange("window (Δ)", cmp.Or(c.Window, control.MinWindow), control.MinWindow, control.MaxWindow),
		inRange("delay", c.Delay, 0, MaxDelay),
		inRange("silence", c.Silence, 0, MaxRounds),
		inRange("rounds to wait", c.Horizon, 0, MaxRounds),
		inRange("rounds to watch", c.Watch, 0, MaxRounds))
}

// checkLaw reports what keeps the law from ever making the clients busy.
func (c Config) checkLaw(clients float64) error {
	switch low, high := c.Band(); {
	case c.Law == Share && clients/float64(c.Silence) > high:
		return fmt.Errorf("silence = %d is too short: %.0f clients that ping that often exceed high (R) = %g", c.Silence, clients, c.High)
	case c.Law != Share && clients*c.Ceiling < low:
		return fmt.Errorf("too few clients: %.0f at ceiling (p̂) = %g cannot reach low (L) = %g", clients, c.Ceiling, c.Low)
	case c.Law == Paper && c.High-c.Low <= c.Ceiling:
		return fmt.Errorf("the band [%g, %g] must be wider than ceiling (p̂) = %g: one raise could jump it", c.Low, c.High, c.Ceiling)
	case c.Law == Paper:
		return c.paperParams().Validate()
	}
	return nil
}

// paperParams picks an ε that fits the band. Only the proofs depend on it.
func (c Config) paperParams() control.PaperParams {
	return control.PaperParams{
		Slots: c.Slots, Low: c.Low, High: c.High,
		Tolerance: (c.High - c.Low - c.Ceiling) / 3, Ceiling: control.ProbabilityOf(c.Ceiling),
	}
}

// Band returns the values of P that count as busy. They are [L, R] if no ping is
// lost, and otherwise those with which that load reaches the server.
func (c Config) Band() (low, high float64) { return c.Low / (1 - c.Loss), c.High / (1 - c.Loss) }

// target returns the middle of [L, R].
func (c Config) target() float64 { return (c.Low + c.High) / 2 }

// restingLoad returns the P with which the target reaches the server.
func (c Config) restingLoad() float64 { return c.target() / (1 - c.Loss) }

func oneOf[T ~string](name string, value T, choices ...T) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("%s must be one of %v, got %q", name, choices, value)
	}
	return nil
}

func inRange[T int | uint64](name string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s must be from %d to %d, got %d", name, least, most, value)
	}
	return nil
}
