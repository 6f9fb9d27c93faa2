package trial

import (
	"crypto/sha256"
	"time"
)

// processor does real work, so much of it as takes a given time on a core that
// has nothing else to do.
type processor struct{ hashesPerSecond float64 }

// measureProcessor takes the fastest of some short laps, since other programs
// can only make one slower.
func measureProcessor() processor {
	const laps, hashes = 200, 5000
	var p processor
	for range laps {
		began := time.Now()
		hashChain(hashes)
		p.hashesPerSecond = max(p.hashesPerSecond, hashes/time.Since(began).Seconds())
	}
	return p
}

func (p processor) work(d time.Duration) [sha256.Size]byte {
	return hashChain(int(p.hashesPerSecond * d.Seconds()))
}

func hashChain(length int) (sum [sha256.Size]byte) {
	for range length {
		sum = sha256.Sum256(sum[:])
	}
	return sum
}
