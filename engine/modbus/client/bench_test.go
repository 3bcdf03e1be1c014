package client

import (
	"context"
	"io"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	simonvetter "github.com/simonvetter/modbus"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/transport"
)

// plainServer answers each read of 60 registers, and allocates nothing.
func plainServer(t testing.TB) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go answerPlainly(conn)
		}
	}()
	return listener.Addr().String()
}

func answerPlainly(conn net.Conn) {
	defer conn.Close()
	request := make([]byte, 12)
	reply := append([]byte{0, 0, 0, 0, 0, 123, 1, 3, 120}, make([]byte, 120)...)
	for {
		if _, err := io.ReadFull(conn, request); err != nil {
			return
		}
		copy(reply, request[:2]) // the transaction id
		if _, err := conn.Write(reply); err != nil {
			return
		}
	}
}

func readSixty(ctx context.Context, bus *Bus, spec busurl.Spec) error {
	return bus.Hold(ctx, spec, func(c *Conn) error {
		_, err := c.Do(ctx, holding(1, 0, 60))
		return err
	})
}

// The two clients take turns in bursts, so that both meet the same machine.
func BenchmarkRoundTrip(b *testing.B) {
	const burst = 200
	url := "tcp://" + plainServer(b)
	spec, _ := busurl.Parse(url)
	ours := New(clock.System(), transport.Dial)
	defer ours.Close()
	theirs, err := simonvetter.NewClient(&simonvetter.ClientConfiguration{URL: url, Timeout: time.Second})
	if err != nil || theirs.Open() != nil {
		b.Fatal("the baseline cannot connect:", err)
	}
	defer theirs.Close()
	ctx := b.Context()
	clients := [2]func() error{
		func() error { return readSixty(ctx, ours, spec) },
		func() error {
			_, err := theirs.ReadRawBytes(0, 120, simonvetter.HOLDING_REGISTER)
			return err
		},
	}
	var times [2][]time.Duration
	var allocations [2]uint64
	for b.Loop() {
		for i, read := range clients {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			start := time.Now()
			for range burst {
				if err := read(); err != nil {
					b.Fatal(err)
				}
			}
			times[i] = append(times[i], time.Since(start))
			runtime.ReadMemStats(&after)
			allocations[i] += after.Mallocs - before.Mallocs
		}
	}
	median := func(i int) float64 { return float64(slices.Sorted(slices.Values(times[i]))[len(times[i])/2]) / burst }
	b.ReportMetric(median(0), "ns/op")
	b.ReportMetric(median(0)/median(1), "x-baseline")
	b.ReportMetric(float64(allocations[0])/float64(burst*b.N), "allocs")
	b.ReportMetric(float64(allocations[1])/float64(burst*b.N), "baseline-allocs")
}
