package store

import (
	"math"
	"time"
)

// never is before every time. It also stands for a time that does not exist.
// Within the store, times are Unix milliseconds.
const never = math.MinInt64

const day = int64(24 * time.Hour / time.Millisecond)

// startOfDay rounds down to midnight in UTC, also before 1970.
func startOfDay(time int64) int64 { return time - (time%day+day)%day }

// ceilMillis rounds an end of a range up to the millisecond, which keeps a half-open
// range's meaning. For the zero time it returns open.
func ceilMillis(t time.Time, open int64) int64 {
	if t.IsZero() {
		return open
	}
	return t.Add(time.Millisecond - 1).UnixMilli()
}

func timeOf(ms int64) time.Time { return time.UnixMilli(ms).UTC() }

func timeText(ms int64) string { return timeOf(ms).Format(time.RFC3339Nano) }
