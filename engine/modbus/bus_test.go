package modbus

import (
	"slices"
	"testing"
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

func TestAReadIsTheModelsRequestToTheMetersUnit(t *testing.T) {
	r := newRig(t)
	r.answer(2, 0x01, 0x2C)
	d := r.declare("rtu://port", 2, r.acme())
	m := r.attach(d)
	r.wantSent("")

	result, err := m.Read(r.ctx, nil)
	if err != nil || result.Values[0].Number.String() != "300" {
		t.Fatal(result, err)
	}
	r.wantSent("02 03 00 00 00 01 84 39")
	requests := int64(len(r.sent))
	if bus := r.busOf(d); m.Health().Requests != requests || bus.Health().Connects != 1 || bus.Trouble() != nil {
		t.Error(m.Health(), bus.Health(), bus.Trouble())
	}
}

func TestInARoundNoMeterGetsAnothersResult(t *testing.T) {
	r := newRig(t)
	r.answer(1, 0, 10)
	r.answer(3, 0, 30)
	var meters []protocol.Meter
	for _, unit := range []int{1, 2, 3} {
		meters = append(meters, r.attach(r.declare("rtu://port", unit, r.acme())))
	}
	for range 10 { // in some rounds the silent meter is passed over
		got := make([]string, len(meters))
		r.buses["port"].ReadRound(r.ctx, meters, nil, func(i int, result protocol.Result, err error) {
			for _, v := range result.Values {
				got[i] += v.Number.String()
			}
			if err != nil {
				got[i] += "failed"
			}
		})
		if !slices.Equal(got, []string{"10", "failed", "30"}) {
			t.Fatal(got)
		}
	}
}

func TestThePausesThatOthersNeedAreKept(t *testing.T) {
	r := newRig(t)
	r.answer(1, 0)
	d := r.declare("rtu://port?gap=1s", 1, r.acme())
	m := r.attach(d)
	r.busOf(d).SetNeeds(protocol.Needs{Gap: 3 * time.Second})
	for range 2 {
		if _, err := m.Read(r.ctx, nil); err != nil {
			t.Fatal(err)
		}
	}
	if gap := r.sent[1].Time.Sub(r.sent[0].Time); gap < 3*time.Second {
		t.Error(gap)
	}
}

func TestWhatIsDeclaredMustSuitTheModel(t *testing.T) {
	r := newRig(t)
	try := func(bus, model string, options map[string]any) error {
		d := r.declare(bus, 1, model)
		d.Options = options
		_, err := r.busOf(d).Attach(r.ctx, d)
		return err
	}
	watts := map[string]any{"watts": 5.0}
	wantError(t, try("sim://", "", nil), "sim:// needs a model")
	wantError(t, try("rtu://port", "finder-7e", watts), "finder-7e: ")
	if err := try("sim://", "finder-7e", watts); err != nil {
		t.Error(err)
	}
	wantError(t, r.attach(r.declare("rtu://port", 1, "")).CheckReadable(), "m has no model")
}

func TestAMeterInTheSamePlaceIsNotIdentifiedAgainAfterAReload(t *testing.T) {
	r := newRig(t)
	requestsOf := func(m protocol.Meter) int {
		r.sent = nil
		if _, err := m.Read(r.ctx, []string{"frequency"}); err != nil {
			t.Fatal(err)
		}
		return len(r.sent)
	}
	d := r.declare("tcp://127.0.0.1", 1, "finder-7e")
	earlier := r.install(d)
	requestsOf(earlier)
	steady := requestsOf(earlier)

	d.Earlier = earlier
	if got := requestsOf(r.attach(d)); got != steady {
		t.Errorf("%d requests, where %d will do", got, steady)
	}
	d.URL = r.url("tcp://127.0.0.1:503")
	if got := requestsOf(r.attach(d)); got <= steady {
		t.Error("a meter on another bus was not identified")
	}
	d.URL = earlier.URL()
	d.Address.Unit = 2
	if _, err := r.attach(d).Read(r.ctx, nil); err == nil {
		t.Error("unit 2 has got the values of unit 1")
	}
}

func TestInfoComesFromTheMeter(t *testing.T) {
	r := newRig(t)
	m := r.install(r.declare("tcp://127.0.0.1", 1, "emu-professional"))
	if info, err := m.Info(r.ctx); info["http_port"] != 80.0 || m.CheckReadable() != nil {
		t.Error(info, err)
	}
}

func TestOnlyOverModbusTCPCanADeviceIgnoreItsUnit(t *testing.T) {
	r := newRig(t)
	ignores := func(bus, model string) bool {
		return r.attach(r.declare(bus, 1, model)).(protocol.AnyAddress).IgnoresAddress()
	}
	const tcp = "tcp://127.0.0.1"
	if !ignores(tcp, "emu-professional") || ignores("rtu://port", "emu-professional") || ignores(tcp, "abb-b23") {
		t.Error("the wrong meters ignore their unit")
	}
}

func TestAScanShowsANamedDriverByTheNameGiven(t *testing.T) {
	r := newRig(t)
	d := r.declare("rtu://port", 2, "finder-7e")
	r.install(d)
	search := protocol.Search{
		ScanRequest: protocol.ScanRequest{Units: []int{2}, Models: []string{"./mine.js"}},
		URL:         d.URL,
		Drivers:     []protocol.Model{d.Model},
		Hosted:      func(protocol.Address) bool { return false },
		Progress:    func(string) {},
	}
	result, err := r.busOf(d).(protocol.Scanner).Scan(r.ctx, search)
	if err != nil || len(result.Found) != 1 || result.Found[0].Model != "./mine.js" {
		t.Error(result, err)
	}
	if d.Model.Name() != "finder-7e" {
		t.Error("the scan has renamed the model itself")
	}
}

func TestABusThatIsClosedSendsNothing(t *testing.T) {
	r := newRig(t)
	d := r.declare("rtu://port", 1, r.acme())
	m := r.attach(d)
	r.busOf(d).Close()
	if _, err := m.Read(r.ctx, nil); problem.CodeOf(err) != problem.Cancelled {
		t.Error(err)
	}
	r.wantSent("")
}
