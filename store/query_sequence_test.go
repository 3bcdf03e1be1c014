package store

import (
	"slices"
	"testing"
	"time"

	"meterhost/store/problem"
)

func TestTimesTellsReadingsApartByWhenTheyWereStored(t *testing.T) {
	s := open(t)
	one := value(energy, "1")
	add(t, s, at("main", 0, one), at("main", 2, one))
	after, _ := s.Sequence()
	add(t, s, at("main", 3, one), at("main", 1, one), at("main", 9, one), at("shop", 2, one))
	through, complete := s.Sequence()
	add(t, s, at("main", 4, one))

	q := Stored{Site: "s", From: epoch, To: epoch.Add(9 * time.Minute), After: after, Through: through}
	minute := func(n time.Duration) int64 { return epoch.Add(n * time.Minute).UnixMilli() }
	for range 2 {
		times := must(s.Times(background, q, 3))
		if !complete || !slices.Equal(times["main"], []int64{minute(1), minute(3)}) || len(times["shop"]) != 1 {
			t.Error(complete, times)
		}
		compactAll(t, s)
	}
	_, err := s.Times(background, q, 2)
	wantProblem(t, err, problem.Limit, "more than 2")
}
