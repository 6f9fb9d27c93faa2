package chart

import (
	"fmt"
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

// Axis describes one axis. Its range covers the data, unless Max > Min fixes
// it. A linear Y axis also covers zero.
type Axis struct {
	Label    string
	Log      bool
	Min, Max float64
}

// check reports a value that has no place on the axis.
func (a Axis) check(values ...float64) error {
	for _, v := range values {
		if math.IsNaN(v) || math.IsInf(v, 0) || a.Log && v <= 0 {
			return fmt.Errorf("axis %q cannot show %g", a.Label, v)
		}
	}
	return nil
}

// apply sets up an axis whose range already covers the data.
func (a Axis) apply(axis *plot.Axis) error {
	axis.Label.Text = a.Label
	switch {
	case a.Max > a.Min:
		axis.Min, axis.Max = a.Min, a.Max
	case axis.Min > axis.Max: // no data
		axis.Min, axis.Max = 1, 10
	case a.Log && axis.Max < 10*axis.Min: // too narrow to hold a labelled tick
		axis.Min = math.Pow(10, math.Floor(math.Log10(axis.Min)))
		axis.Max = max(axis.Max, 10*axis.Min)
	}
	axis.Tick.Marker = plot.TickerFunc(linearTicks)
	if a.Log {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
	return a.check(axis.Min, axis.Max)
}

// linearTicks marks the multiples of 1, 2 or 5 times a power of ten.
func linearTicks(low, high float64) []plot.Tick {
	const most = 7
	decade := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	step := 10 * decade
	for _, factor := range []float64{5, 2, 1} {
		if (high-low)/(factor*decade) <= most {
			step = factor * decade
		}
	}
	var ticks []plot.Tick
	for i := range most + 1 {
		if v := (math.Ceil(low/step) + float64(i)) * step; v <= high+step/1e6 {
			ticks = append(ticks, plot.Tick{Value: min(v, high), Label: number(v, 6)})
		}
	}
	return ticks
}

// logTicks marks the powers of ten, and labels at most eight of them.
func logTicks(low, high float64) []plot.Tick {
	first, last := int(math.Ceil(math.Log10(low)-1e-9)), int(math.Floor(math.Log10(high)+1e-9))
	stride := (last-first)/8 + 1
	var ticks []plot.Tick
	for power := first; power <= last; power++ {
		tick := plot.Tick{Value: math.Pow10(power)}
		if power%stride == 0 {
			tick.Label = number(tick.Value, 1)
		}
		ticks = append(ticks, tick)
	}
	return ticks
}

// number writes v briefly, to the given significant digits: 0.25, 1500, 20k, 3M.
func number(v float64, digits int) string {
	unit, suffix := 1.0, ""
	switch size := math.Abs(v); {
	case size >= 1e9:
		unit, suffix = 1e9, "G"
	case size >= 1e6:
		unit, suffix = 1e6, "M"
	case size >= 1e4:
		unit, suffix = 1e3, "k"
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v/unit, 'g', digits, 64), 64)
	return strconv.FormatFloat(rounded, 'g', -1, 64) + suffix
}
