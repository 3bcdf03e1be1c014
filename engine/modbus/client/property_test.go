package client

import (
	"bytes"
	"errors"
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
)

var storms = flag.Uint64("storms", 400, "how many seeds the property test tries")

// outcome counts over all storms. Stuck calls fail after the storm is over, and shared storms
// are those in which a second master was noticed.
type outcome struct{ calls, wrong, failed, stuck, shared, replugs int }

// storm is reads of a few lengths, so that most could pass for one another, under a
// random mix of faults.
type storm struct {
	*rig
	random *rand.Rand
	faults wire.Faults
	// replugs is the share of calls before which the adapters change places.
	replugs float64
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newStorm(t *testing.T, seed uint64) *storm {
	random := rand.New(rand.NewPCG(seed, 2))
	share := func() float64 { return pick(random, 0, 0, 0.02, 0.1) }
	s := &storm{random: random, replugs: share()}
	s.faults = wire.Faults{
		Late:      share(),
		LateBy:    time.Duration(1+random.IntN(40)) * time.Second,
		Lost:      share(),
		Corrupt:   share(),
		Cut:       share(),
		Busy:      share(),
		Offline:   share(),
		Noise:     3 * share(),
		Split:     3 * share(),
		Surplus:   share(),
		Miscount:  share(),
		BadLength: share(),
		Hangup:    share() / 2,
		Echo:      random.IntN(4) == 0,
		Retag:     random.IntN(2) == 0,
		Behind:    share(),
		Master:    pick(random, 0, 0, 0, 0, 237*time.Millisecond, 450*time.Millisecond),
		Unseen:    random.IntN(2) == 0,
	}
	// The second master asks for other registers of the same meters, in the same lengths.
	var theirs []frame.Request
	for range 1 + random.IntN(3) {
		unit := pick[uint8](random, 1, 1, 2)
		address := pick[uint16](random, 7000, 7100)
		count := pick[uint16](random, 2, 2, 8)
		theirs = append(theirs, holding(unit, address, count))
	}
	s.rig = newRig(t, kinds[seed%5]+pick(random, "", "?retries=0"), s.calm(), seed, theirs...)
	return s
}

// calm is what remains when the storm is over.
func (s *storm) calm() wire.Faults {
	return wire.Faults{Echo: s.faults.Echo, Master: s.faults.Master, Unseen: s.faults.Unseen}
}

// introduce shows each line the faults that cannot be caught the first time that they
// come together with another: see the limits in docs/buses.md.
func (s *storm) introduce() {
	for _, a := range s.adapters {
		s.adapter = a
		if s.faults.Miscount > 0 {
			s.once = &wire.Faults{Miscount: 1}
			_, _ = s.do(holding(3, 0, 20))
		}
		// Three polls show a master that only a Modbus TCP gateway tells of, and that registers move.
		for range 3 {
			_, _ = s.do(holding(3, 0, 20))
			s.clock.Advance(2 * time.Second)
		}
	}
}

func (s *storm) request() frame.Request {
	unit := uint8(1 + s.random.IntN(3))
	address := pick[uint16](s.random, 0, 100, 200, 300, 60000)
	count := pick[uint16](s.random, 2, 2, 3, 8, 8, 40)
	return holding(unit, address, count)
}

func (s *storm) pause() {
	s.clock.Advance(pick(s.random, 0, 0, 0, 30*time.Millisecond, 5*time.Second))
}

// try makes one call, and reports whether it failed.
func (s *storm) try(o *outcome) (failed bool) {
	if s.random.Float64() < s.replugs {
		s.replug()
		o.replugs++
	}
	if s.replugs > 0 {
		s.adapter = pick(s.random, s.adapters...)
	}
	q := s.request()
	s.live = s.random.IntN(2) == 0
	wrong, err := s.do(q)
	refused := errors.Is(err, frame.IllegalAddress)
	if wrong || refused && q.Address < 60000 {
		o.wrong++
		s.t.Logf("call %d: wrong answer to %s under %+v%s", s.calls, q, s.faults, s.story())
	}
	o.calls++
	s.pause()
	return err != nil && !refused
}

// runFaulty makes calls under the storm's faults.
func (s *storm) runFaulty(o *outcome) {
	s.steady = s.faults
	for range 250 {
		if s.try(o) {
			o.failed++
		}
	}
	if s.bus.Trouble() != nil && s.faults.Master > 0 {
		o.shared++
	}
}

// runCalm makes calls some time after the storm, which must all succeed.
func (s *storm) runCalm(o *outcome) {
	s.steady = s.calm()
	s.replugs = 0
	s.spec.Retries = 2
	s.line.SetFaults(s.steady)
	s.clock.Advance(11 * time.Minute)
	for range 20 {
		failed := s.try(o)
		if failed && s.faults.Master == 0 { // beside another master, a request can always be lost
			o.stuck++
			s.t.Logf("call %d: fails on a clean line%s", s.calls, s.story())
		}
	}
}

func TestNoWrongValueUnderAnyMixOfFaults(t *testing.T) {
	var o outcome
	for seed := range *storms {
		before := o
		s := newStorm(t, seed)
		s.introduce()
		s.runFaulty(&o)
		s.runCalm(&o)
		if o.wrong+o.stuck > before.wrong+before.stuck {
			t.Logf("that was seed %d, on %s", seed, s.spec.Name())
		}
	}
	t.Logf("%+v", o)
	if o.wrong > 0 || o.stuck > 0 || o.failed > o.calls/2 {
		t.Errorf("the client has failed: %+v", o)
	}
	if o.calls < 100_000 || o.failed == 0 || o.shared == 0 || o.replugs == 0 {
		t.Errorf("the storms were too mild to prove anything: %+v", o)
	}
}

// trustingRead is a client with no guard: it drops what has come, asks, and takes the
// first reply that fits.
func trustingRead(link transport.Link, spec busurl.Spec, q frame.Request, transaction uint16) (data []byte, ok bool) {
	buf := make([]byte, 1<<16)
	for n := 1; n > 0; {
		n, _ = link.Read(buf, 0)
	}
	_ = link.Write(spec.Framing.Append(nil, frame.Frame{Transaction: transaction, Unit: q.Unit, PDU: q.AppendPDU(nil)}))
	n, _ := link.Read(buf, spec.Timeout)
	f, _, state := spec.Framing.Parse(buf[:n], frame.Replies)
	if state != frame.Whole || f.Unit != q.Unit || spec.Framing == frame.TCP && f.Transaction != transaction {
		return nil, false
	}
	return f.Answers(q)
}

func TestEachStormCatchesAClientWithoutTheGuard(t *testing.T) {
	for name, c := range map[string]struct {
		url    string
		faults wire.Faults
	}{
		"late":   {"rtu://ttyX", wire.Faults{Late: 0.1, LateBy: 3 * time.Second}},
		"behind": {"tcp://127.0.0.1", wire.Faults{Behind: 0.1}},
		"master": {"rtu+tcp://127.0.0.1:1", wire.Faults{Master: 237 * time.Millisecond, Unseen: true}},
	} {
		s := &storm{rig: newRig(t, c.url, c.faults, 1, holding(1, 7000, 2)), random: rand.New(rand.NewPCG(1, 2))}
		link, _ := s.dial(t.Context(), s.spec.Port())
		wrong := 0
		for range 1000 {
			s.calls++
			q := s.request()
			data, ok := trustingRead(link, s.spec, q, s.calls)
			if ok && !bytes.Equal(data, s.expect(0, q)) {
				wrong++
			}
			s.pause()
		}
		if wrong == 0 {
			t.Errorf("%s: no wrong value", name)
		}
	}
}
