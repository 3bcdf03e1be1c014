package driver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"meterhost/bindings/process"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func TestMain(m *testing.M) {
	process.Main(ChildCommand, Child)
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	os.Exit(m.Run())
}

// driverWith returns a driver whose info step has the given body, on its second line.
func driverWith(info string) string {
	return `driver({ name: "d", table: { registers: [["power", 0, "u16", "W"]] },
info(io) { ` + info + ` } });`
}

func loadSmall(t *testing.T, source string) (m *meter.Model, path string, err error) {
	path = userFile(t, "d.js", source)
	m, _, err = (&Library{Memory: 64 << 20}).Load(path)
	return m, path, err
}

func mustLoad(t *testing.T, source string) (*meter.Model, *processFile) {
	t.Helper()
	m, _, err := loadSmall(t, source)
	if err != nil {
		t.Fatal(err)
	}
	return m, m.Code.(*processCode).file
}

// portFunc is a meter.Port.
type portFunc func(frame.Request) ([]byte, error)

func (f portFunc) Do(_ context.Context, r frame.Request) ([]byte, error)    { return f(r) }
func (f portFunc) Probe(_ context.Context, r frame.Request) ([]byte, error) { return f(r) }

// ownUnit is meters whose every register holds their address.
func ownUnit(r frame.Request) ([]byte, error) { return []byte{0, r.Unit}, nil }

func runInfo(m *meter.Model, unit uint8, port portFunc) (string, error) {
	spec, _ := busurl.Parse("rtu://port")
	io := &meter.IO{Model: m, Port: port, Spec: &spec, Unit: unit, Clock: clock.NewVirtual(time.Now())}
	result, err := m.Code.Run(context.Background(), meter.StepInfo, io)
	return string(result), err
}

func (f *processFile) current() *process.Process {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.child
}

const (
	allocate = `const all = []; for (;;) all.push(new ArrayBuffer(1 << 22));`
	// The back-reference keeps it from Go's own engine, which does not backtrack.
	backtrack = `/^(a+)+\1$/.test("a".repeat(60) + "!");`
)

// together runs subtests at once, however few cores there are, since each mostly waits for a limit.
func together(t *testing.T, cases map[string]string, test func(t *testing.T, code, want string)) {
	var group sync.WaitGroup
	for code, want := range cases {
		group.Go(func() { t.Run(code, func(t *testing.T) { test(t, code, want) }) })
	}
	group.Wait()
}

func expectLimit(t *testing.T, err error, want string) {
	t.Helper()
	if problem.CodeOf(err) != problem.Limit || !regexp.MustCompile(`d\.js.*(`+want+`)`).MatchString(err.Error()) {
		t.Errorf("%s: %v", problem.CodeOf(err), err)
	}
}

func TestARunawayStepFailsForItsMeterAlone(t *testing.T) {
	t.Parallel()
	const slow = "ran for more than 5s"
	together(t, map[string]string{
		allocate:                                     "more than 64 MB",
		backtrack:                                    "in the info step: the driver " + slow,
		`"x".repeat(2 ** 30);`:                       "more than 64 MB|" + slow,
		`const f = () => f(); f();`:                  ":2: calls nest",
		`JSON.parse("[".repeat(1e7));`:               "out of stack|64 MB|" + slow,
		`for (;;) io.sleep(1000);`:                   ":2: the driver would wait for more than 30s",
		`return "x".repeat(1e6);`:                    "more than 256 KB",
		`throw { toString() { for (;;); } };`:        slow,
		`for (;;) try { io.sleep(40000); } catch {}`: "wait for more than 30s",
		`for (;;) { io.read(0, 1); for (const t = Date.now(); Date.now() < t + 500; ); }`: slow,
	}, func(t *testing.T, code, want string) {
		m, _ := mustLoad(t, driverWith(`if (io.read(0, 1)[0] == 2) return "well"; `+code))
		_, err := runInfo(m, 1, ownUnit)
		expectLimit(t, err, want)
		if result, err := runInfo(m, 2, ownUnit); result != `"well"` {
			t.Error("the other meter gives", result, err)
		}
	})
}

func TestARunawayTopLevelFailsTheLoad(t *testing.T) {
	t.Parallel()
	together(t, map[string]string{
		allocate:  "in the top level: the driver used more than 64 MB",
		backtrack: "in the top level: the driver ran for more than 5s",
	}, func(t *testing.T, code, want string) {
		_, _, err := loadSmall(t, code+driverWith(""))
		expectLimit(t, err, want)
	})
}

// This must end within the limit on computing, so it does not run beside the endless loops.
func TestAFileThatDefinesTooMuchFailsTheLoad(t *testing.T) {
	_, _, err := loadSmall(t, `driver({ name: "e", title: "x".repeat(5e6), table: {} });`)
	expectLimit(t, err, "more than 4096 KB|64 MB")
}

func TestAStepThatRanAwayIsTriedEverMoreRarely(t *testing.T) {
	m, file := mustLoad(t, driverWith(`io.read(0, 1); io.sleep(60000);`))
	virtual := clock.NewVirtual(time.Now())
	file.backOff.clock = virtual
	var tries []string
	for virtual.Elapsed() < 3*time.Hour {
		_, err := runInfo(m, 1, func(r frame.Request) ([]byte, error) {
			tries = append(tries, virtual.Elapsed().String())
			return ownUnit(r)
		})
		expectLimit(t, err, "wait for more than 30s.*paused")
		virtual.Advance(30 * time.Second)
	}
	if want := strings.Fields("0s 30s 2m30s 10m30s 42m30s 1h42m30s 2h42m30s"); !slices.Equal(tries, want) {
		t.Errorf("tried at %v, want %v", tries, want)
	}
}

func TestAStepOutlivesAnotherThatEndsTheProcess(t *testing.T) {
	m, _ := mustLoad(t, driverWith(`const [a] = io.read(0, 1); if (a == 1) { `+allocate+` }
return [a, io.read(1, 1)[0], io.read(2, 1)[0]];`))
	var asked []uint16
	result, err := runInfo(m, 2, func(r frame.Request) ([]byte, error) {
		asked = append(asked, r.Address)
		if r.Address == 1 {
			_, err := runInfo(m, 1, ownUnit)
			expectLimit(t, err, "64 MB")
		}
		return []byte{0, byte(10 + r.Address)}, nil
	})
	if result != "[10,11,12]" || !slices.Equal(asked, []uint16{0, 1, 2}) {
		t.Error(result, err, asked)
	}
}

func TestAStepThatCannotBeRepeatedSendsNothingMore(t *testing.T) {
	m, file := mustLoad(t, driverWith(`for (let i = 0; i < 9; i++) io.read(Math.floor(Math.random() * 60000), 1);`))
	requests := 0
	_, err := runInfo(m, 1, func(r frame.Request) ([]byte, error) {
		requests++
		if requests == 5 {
			file.current().Close()
		}
		return ownUnit(r)
	})
	if requests != 5 || err == nil || !strings.Contains(err.Error(), "ended in the middle") {
		t.Error(requests, err)
	}
}

func TestManyBusesWaitInOneProcessAtOnce(t *testing.T) {
	const buses = 30
	m, _ := mustLoad(t, driverWith(`return io.read(0, 1)[0];`))
	var asked, ended sync.WaitGroup
	asked.Add(buses)
	for unit := range uint8(buses) {
		ended.Go(func() {
			result, err := runInfo(m, unit+1, func(r frame.Request) ([]byte, error) {
				asked.Done()
				asked.Wait()
				return ownUnit(r)
			})
			if result != fmt.Sprint(unit+1) {
				t.Error(unit+1, result, err)
			}
		})
	}
	ended.Wait()
}

func TestAnIdleProcessEndsAndTheNextRunsTheLoadedVersion(t *testing.T) {
	t.Parallel()
	m, file := mustLoad(t, "let runs = 0;"+driverWith(`return ++runs;`))
	first := file.current()
	if err := os.WriteFile(file.bundle.Path, []byte(driverWith(`return "edited";`)), 0o644); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the process to end", func() bool { return first == nil || first.Err() != nil })
	for _, want := range []string{"1", "2"} {
		if result, err := runInfo(m, 1, ownUnit); result != want {
			t.Error(result, err)
		}
	}
}

func TestErrorsComeThroughADriverWhole(t *testing.T) {
	refusal := problem.New(problem.Exception, "refused: %w", frame.IllegalAddress).WithHint("look")
	refuse := func(frame.Request) ([]byte, error) { return nil, refusal }
	for code, want := range map[string]string{
		`io.read(0, 1)`: `^exception refused: .*: look$`,
		`try { io.read(0, 1) } catch (e) { throw e }`:                          `^exception refused: .*: look$`,
		`try { io.read(0, 1) } catch (e) { throw new Error(e.code + e.hint) }`: `^script .*d.js:2: exceptionlook$`,
		`io.read(0, 1, { function: 6 })`:                                       `^invalid .*d.js:2: .* is no read$`,
		`io.mismatch("odd")`:                                                   `^wrong-model .*\(odd\): .*scan`,
		`io.offline("x".repeat(1e6))`:                                          `^offline unit 1 .*left out`,
		`io.refuse("sealed")`:                                                  `^forbidden sealed$`,
	} {
		m, _ := mustLoad(t, driverWith(code))
		_, err := runInfo(m, 1, refuse)
		if got := fmt.Sprintf("%s %v", problem.CodeOf(err), err); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%s: %.300s", code, got)
		}
		if errors.Is(err, frame.IllegalAddress) != strings.HasPrefix(want, "^exception") {
			t.Errorf("%s: whether it is the meter's exception is wrong", code)
		}
	}
}

func TestManyMetersWithOneStuckDriverLeaveMostOfTheBus(t *testing.T) {
	const meters, stuck = 20, 6 * time.Second
	virtual := clock.NewVirtual(time.Now())
	b := backOff{clock: virtual}
	var held time.Duration
	poll := func() {
		for unit := range meters {
			if key := digestOf(unit); b.check(key) == nil {
				virtual.Advance(stuck)
				held += stuck
				_ = b.note(key, computedTooLong(), stuck)
			}
		}
		virtual.Advance(time.Second)
	}
	poll() // each has to fail once
	held = 0
	for end := virtual.Elapsed() + 10*time.Minute; virtual.Elapsed() < end; {
		poll()
	}
	if held == 0 || held > 2*time.Minute {
		t.Errorf("the driver has held the bus for %v of 10 minutes", held)
	}
}
