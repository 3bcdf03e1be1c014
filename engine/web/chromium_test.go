package web

import (
	"context"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"meterhost/engine/testkit"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of the page")

// tab is a page in headless Chromium. An exception or a breach of the content
// policy fails its test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func newTab(t *testing.T) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Program(t, "chromium", "chromium-browser", "google-chrome")),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Env("TZ=America/Los_Angeles"),
		chromedp.WindowSize(1200, 800),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var watching sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		cancel()
		watching.Wait()
	})
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.IsException() || m.Type == "error" && m.Source != "network" {
				t.Errorf("console: %s", m)
			}
		}
	})
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) eval(script string) string {
	b.t.Helper()
	asText := "(async () => String(await (" + script + ")))()"
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](asText, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func (b tab) until(condition string) {
	b.t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for b.eval("Boolean("+condition+")") != "true" {
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\nthe page says:\n%.3000s", condition, b.eval("document.body.innerText"))
		}
		b.do(chromedp.Sleep(20 * time.Millisecond))
	}
}

// sees waits until an element shows each of the texts.
func (b tab) sees(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		quoted := string(must(json.Marshal(text)))
		b.until("document.querySelector(" + strconv.Quote(selector) + ")?.innerText.includes(" + quoted + ")")
	}
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.until("document.querySelector(" + strconv.Quote(selector) + ")")
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b tab) screen(width, height int64, scheme string) {
	b.do(chromedp.EmulateViewport(width, height))
	must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	}))
}

// TestViewsFit also makes the README's picture: see docs/web.md.
func TestViewsFit(t *testing.T) {
	r := newRig(t, Options{})
	r.building()
	b := newTab(t)
	views := []struct{ name, hash, ready string }{
		{"meters", "", "#meters table"},
		{"meter", "meter=main", "#meter:has(#trend canvas):has(#daily canvas)"},
		{"failing", "meter=shop", "#meter:has(.fault):has(#trend canvas):has(#daily canvas)"},
		{"bill", "view=bill", "#bill table"},
		{"activity", "view=activity", "#activity table"},
	}
	for _, v := range views {
		b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(r.server.URL()+"/#"+v.hash))
		b.until("document.querySelector(" + strconv.Quote(v.ready) + ")")
		for device, width := range map[string]int64{"desktop": 1200, "tablet": 740, "phone": 360} {
			for _, scheme := range []string{"light", "dark"} {
				b.screen(width, 800, scheme)
				b.eval("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
				if b.eval("document.documentElement.scrollWidth > innerWidth") == "true" {
					t.Errorf("%s is wider than a %s", v.name, device)
				}
				if *screenshots != "" {
					picture := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
					file := filepath.Join(*screenshots, v.name+"-"+device+"-"+scheme+".png")
					r.check(os.WriteFile(file, picture, 0o600))
				}
			}
		}
	}
}
