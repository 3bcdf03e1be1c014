package main

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// terminal is a REPL on a pseudo-terminal.
type terminal struct {
	t      *testing.T
	keys   io.Writer
	screen *output
	cmd    *exec.Cmd
}

func openRepl(t *testing.T, home string) *terminal {
	cmd := exec.Command("meterhost", "repl", "--bus", "sim://", "--model", "herholdt-m3pro")
	cmd.Dir = home
	cmd.Env = append(os.Environ(), "TERM=xterm", "XDG_CONFIG_HOME="+home)
	tty, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 50, Cols: 200})
	must(t, err)
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		tty.Close()
	})
	term := &terminal{t: t, keys: tty, screen: gather(tty), cmd: cmd}
	term.screen.await(t, `Meters: m\r\n.*> `)
	return term
}

// press types some keys, and waits for what they bring onto the screen.
func (term *terminal) press(keys, pattern string) {
	term.t.Helper()
	term.screen.reset()
	_, err := io.WriteString(term.keys, keys)
	must(term.t, err)
	term.screen.await(term.t, "(?s)"+pattern)
}

func TestTheReplOnATerminal(t *testing.T) {
	t.Parallel()
	const ctrlC, ctrlD, arrowUp = "\x03", "\x04", "\x1b[A"
	const prompt = `.*\n[^\n]*> $`
	home := t.TempDir()
	term := openRepl(t, home)
	term.press("m.readH\t(4115)\r", `\[1\]`+prompt)
	term.press("m.read([\"frequ\t\"])\r", `\nfrequency +[45]\d[\d.]* +Hz`+prompt)
	term.press("const n = meter(\"second\", { model: \"legr\t\" })\r", prompt)
	term.press("meter(\"sec\t\").model\r", `\n"legrand-emdx3"`+prompt)
	term.press("m.raed()\r", `\nerror: TypeError.*did you mean read\?`+prompt)

	term.press("const x = nope()\r", `nope is not defined`+prompt)
	term.press("const x = [20,\r", `… $`)
	term.press("22]\r", prompt)
	term.press("const x2 = x[0] + x[1]; x2\r", `\n42`+prompt)
	term.press("let x2 = 1; const meter = 2\r", `meter is part of the API`+prompt)

	term.press("console.log('spin' + 'ning'); for (;;) {}\r", `spinning`)
	term.press(ctrlC, `interrupted`+prompt)
	term.press("watch(m, 'power', { every: 10 })\r", `(power \d+ W.*){3}`)
	term.press(ctrlC, `interrupted`+prompt)
	term.press("half a line"+ctrlC, prompt)
	const request = `> 00 .. 00 00 00 06 01 03 10 10 00 02`
	const decoded = `4112 \(0x1010\) +u16 +19200 +75 +19200 +75.*f32 +8388608`
	term.press("trace(true); inspect(m, 4112, 2)\r", request+".*"+decoded+prompt)
	term.press("6 * 7\r", `\n42`+prompt)
	term.press(".help\r", `Ctrl-C stops a call`+prompt)
	term.press(ctrlD, "")
	if err := term.cmd.Wait(); err != nil {
		t.Error(err)
	}

	term = openRepl(t, home)
	term.press(arrowUp+arrowUp+"\r", `\n42`+prompt)
}

func TestPipedInputPrintsPlainly(t *testing.T) {
	var out, errOut output
	input := "\ufeffconst a = 1\r\nconst a = {\r\n b: await 2 }\r\na\r\nnope\r\n_.b + 1\r\nf("
	status := execute(t.Context(), []string{"repl", "--data", t.TempDir()}, strings.NewReader(input), &out, &errOut)
	if status != 1 || out.String() != "{ b: 2 }\n3\n" || strings.Count(errOut.String(), "error: ") != 2 {
		t.Errorf("%d %q %q", status, out.String(), errOut.String())
	}
}
