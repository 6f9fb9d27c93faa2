// Package scale sizes the tests that measure. By default they run a quick
// sample; with SLUICE_FULL=1 they run the sizes that the docs report.
package scale

import (
	"os"
	"testing"
)

// Full reports whether measurements run at full size.
func Full() bool { return os.Getenv("SLUICE_FULL") != "" }

// Pick returns the value for the size in force.
func Pick[T any](quick, full T) T {
	if Full() {
		return full
	}
	return quick
}

// Heavy skips a test under -short, which is how the race detector runs.
func Heavy(tb testing.TB) {
	tb.Helper()
	if testing.Short() {
		tb.Skip("too heavy for -short")
	}
}
