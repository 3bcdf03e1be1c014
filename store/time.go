package store

import (
	"math"
	"time"
)

// never is before every time.
const never = math.MinInt64

const day = int64(24 * time.Hour / time.Millisecond)

func startOfDay(time int64) int64 { return time - (time%day+day)%day }

// bound rounds up to the millisecond, which keeps a half-open range's meaning.
func ceilMillis(t time.Time, open int64) int64 {
	if t.IsZero() {
		return open
	}
	return t.Add(time.Millisecond - 1).UnixMilli()
}

func timeOf(ms int64) time.Time { return time.UnixMilli(ms).UTC() }

func timeText(ms int64) string { return timeOf(ms).Format(time.RFC3339Nano) }
