package control

import "math"

// tableColumns bounds a TableSize at the columns 2, 4, 16, 256, 2¹⁶ and 2³².
const tableColumns = 6

// TableSize is Strategy 2 of Appendix B, the self-stabilizing one. Its column c
// stays while some client within 1/c of the server keeps pinging, and N is the
// largest column. Each column is the square of the one before, so log N is
// right to a factor of about two. The zero value has the single column 2.
type TableSize struct {
	// top indexes the largest column, c₀. Columns are indexed from the smallest,
	// the reverse of the paper's order, so that growth moves nothing.
	top int
	// ages are the timestamps tᵢ: rounds since a ping from within 1/c.
	ages [tableColumns]uint64
}

// Observe renews every column c with d ≤ 1/c, and adds those that are missing.
func (t *TableSize) Observe(d Distance) {
	for i := 0; i < tableColumns && d <= 1<<(64-columnBits(i)); i++ {
		t.ages[i] = 0
		t.top = max(t.top, i)
	}
}

// Advance ages the columns. A column c older than c·log₂ c rounds is deleted,
// with all larger ones. The column 2 always stays.
func (t *TableSize) Advance(rounds uint64) {
	for i := 1; i <= t.top; i++ {
		lifetime := columnLifetime(i)
		if rounds > lifetime || t.ages[i] > lifetime-rounds {
			t.top = i - 1
			return
		}
		t.ages[i] += rounds
	}
}

// Size returns the largest column.
func (t *TableSize) Size() float64 { return math.Ldexp(1, int(columnBits(t.top))) }

// Floor returns 1/(c₀·log₂³ c₀), which keeps the nearest client from being
// lowered out of sight (Lemma B.6). The paper leaves the power open. c₀ can be
// near √n, and with a lower power n clients at the floor could exceed the band.
func (t *TableSize) Floor() Probability {
	log := columnBits(t.top)
	return One >> log / Probability(log*log*log)
}

// columnBits returns log₂ of the column with the given index.
func columnBits(index int) uint64 { return 1 << index }

// columnLifetime returns the rounds for which a column lasts without a ping.
func columnLifetime(index int) uint64 { return columnBits(index) << columnBits(index) }
