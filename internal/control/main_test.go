package control

import (
	"errors"
	"flag"
	"log"
	"testing"
)

// TestMain fixes the seed of the property tests. -rapid.seed picks another.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		log.Fatal(err)
	}
	m.Run()
}
