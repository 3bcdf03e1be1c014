package main

import (
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"meterhost/engine/testkit"
)

// mbpoll is an outside Modbus client.
type mbpoll struct {
	program string
	// connection is the arguments that say where the server is.
	connection []string
}

// run makes one request, with addresses from 0 and the high word first. With values it writes.
func (m mbpoll) run(options string, values ...string) string {
	args := slices.Concat(strings.Fields("-1 -0 -B -o 10 "+options), m.connection, values)
	out, _ := exec.Command(m.program, args...).CombinedOutput() // some requests are meant to fail
	return string(out)
}

func (m mbpoll) expectValue(t *testing.T, options string, least, most float64) {
	t.Helper()
	out := m.run(options)
	match := regexp.MustCompile(`\]:\s+(\S+)`).FindStringSubmatch(out)
	if match == nil {
		t.Fatal(out)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	if err != nil || value < least || value > most {
		t.Errorf("%s gives %s, want %v to %v", options, match[1], least, most)
	}
}

func TestMbpollReadsTheSimulator(t *testing.T) {
	program := testkit.Program(t, "mbpoll")
	serve := func(t *testing.T, bus string) string {
		return simulator(t, "--model", "herholdt-m3pro", "--model", "finder-7e", "--listen", bus)
	}
	t.Run("tcp", func(t *testing.T) {
		t.Parallel()
		bus := serve(t, "tcp://127.0.0.1:0")
		host, port, err := net.SplitHostPort(strings.TrimPrefix(bus, "tcp://"))
		must(t, err)
		checkWithMbpoll(t, mbpoll{program, []string{"-p", port, host}})
	})
	t.Run("rtu", func(t *testing.T) {
		t.Parallel()
		server, client := testkit.NullModem(t)
		serve(t, "rtu://"+server+"?baud=19200")
		checkWithMbpoll(t, mbpoll{program, []string{"-m", "rtu", "-b", "19200", "-P", "none", client}})
	})
}

func checkWithMbpoll(t *testing.T, m mbpoll) {
	m.expectValue(t, "-a 1 -r 4115", 1, 1)
	m.expectValue(t, "-a 1 -r 4267 -t 4:int", 2_250_000, 2_350_000)
	m.expectValue(t, "-a 2 -r 2 -t 3:int", 225_000, 235_000)
	m.expectValue(t, "-a 2 -r 0x1038 -t 4:float", 49.9, 50.1)
	m.expectValue(t, "-a 2 -r 39 -t 0", 0, 0)
	expectMatch(t, m.run("-a 1 -r 4119 -c 101"), "Illegal data address")

	// This write changes the meter's number format, so that its voltage becomes a float.
	expectMatch(t, m.run("-a 1 -r 4117", "0"), "Written 1")
	m.expectValue(t, "-a 1 -r 4267 -t 4:float", 220, 240)
}

const rawScript = `
const m = meter("m", { bus: BUS, model: "emu-professional" });
m.writeRegister(1, 0xBEEF);
m.writeRegisters(2, [2, 3]);
m.writeCoil(0, true);
m.writeCoils(8, [true, false, true]);
console.log(m.readHolding(1, 3), m.readInput(0, 3), m.readCoils(0, 11).map(Number).join(""), m.readDiscrete(0, 3));
try { m.readInput(100, 1) } catch (e) { console.log(e.code, e.message.split(": ").pop()) }
poll("@hourly", m, { quantities: ["energy_import", "power"] });
`

const rawScriptOutput = `[48879, 2, 3] [11, 22, 33] 10000000101 [true, false, true]
exception exception 2 (illegal data address)
`

func TestWeReadPymodbus(t *testing.T) {
	python := testkit.Program(t, "/usr/bin/python3")
	if exec.Command(python, "-c", "import pymodbus.server, serial_asyncio").Run() != nil {
		testkit.Missing(t, "python3-pymodbus")
	}
	for _, scheme := range []string{"tcp", "rtu", "ascii", "rtu+tcp", "ascii+tcp"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			bus := startPymodbus(t, python, scheme)
			dir := t.TempDir()
			script := filepath.Join(dir, "site.js")
			write(t, script, strings.Replace(rawScript, "BUS", strconv.Quote(bus+"&timeout=10s"), 1))
			expectText(t, meterhost(t, "run", script, "--once", "--allow-writes", "--data", dir), rawScriptOutput)
			stored := meterhost(t, "export", "readings", "--data", dir, "--columns", "quantity,value")
			expectText(t, stored, "quantity,value\nenergy_import,9007199254741.153\npower,-1000\n")
		})
	}
}

// startPymodbus returns the bus of a server, once that answers.
func startPymodbus(t *testing.T, python, scheme string) string {
	server := testkit.FreeAddress(t)
	client := server
	if !strings.HasSuffix(scheme, "tcp") {
		server, client = testkit.NullModem(t)
	}
	framing := strings.TrimSuffix(scheme, "+tcp")
	start(t, "", python, "testdata/pymodbus_server.py", framing, server)
	bus := scheme + "://" + client + "?baud=19200&parity=none"
	read := []string{"read", bus + "&retries=0", "--model", "emu-professional", "power"}
	testkit.Eventually(t, "pymodbus", func() bool {
		return execute(t.Context(), read, nil, io.Discard, io.Discard) == 0
	})
	return bus
}
