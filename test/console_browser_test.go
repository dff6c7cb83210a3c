package test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/topicmesh/topicmesh/test/harness"
)

// browser is a headless Chromium with one tab. A script error, a breach of the content
// security policy or a request to anything but the console's own node fails the test.
type browser struct {
	t   *testing.T
	ctx context.Context
	url string

	mu     sync.Mutex
	faults []string
}

const (
	desktopWidth = 1280
	phoneWidth   = 375
)

func openConsole(t *testing.T, url string) *browser {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil {
		harness.Lacking(t, "chromium", err)
	}
	// The defaults turn off background networking and sync. In case something is left,
	// no name or address resolves but loopback.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(2*time.Minute), // a first start on a busy machine can outlast the default
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-domain-reliability", true),
		chromedp.Flag("disable-component-extensions-with-background-pages", true),
		chromedp.Flag("disable-features", "Translate,AutofillServerCommunication,OptimizationHints,MediaRouter,NetworkTimeServiceQuerying,DnsOverHttps"))
	// Not the test's context, which ends before the browser can be closed in good order.
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	b := &browser{t: t, url: url}
	var closeTab context.CancelFunc
	b.ctx, closeTab = chromedp.NewContext(allocator, chromedp.WithListener(b.observe))
	t.Cleanup(func() {
		closeTab()
		stop()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, fault := range b.faults {
			t.Error("the browser reports: ", fault)
		}
	})
	b.do(chromedp.EmulateViewport(desktopWidth, 800))
	b.prefer("light")
	b.do(chromedp.Navigate(url + "/"))
	return b
}

func (b *browser) observe(event any) {
	var fault string
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		if fault = e.ExceptionDetails.Text; e.ExceptionDetails.Exception != nil {
			fault += " " + e.ExceptionDetails.Exception.Description
		}
	case *log.EventEntryAdded:
		// Refused calls are logged too, and the tests cause them on purpose.
		if refused := e.Entry.Source == "network" && strings.HasPrefix(e.Entry.URL, b.url+"/v0/"); !refused && e.Entry.Level != "verbose" {
			fault = e.Entry.Text + " " + e.Entry.URL
		}
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.url+"/") || strings.Contains(e.Request.URL, "token=") {
			fault = "a request for " + e.Request.URL
		}
	}
	if fault != "" {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.faults = append(b.faults, fault)
	}
}

// awaitFault waits for a fault that the test has caused, and forgives it.
func (b *browser) awaitFault(words string) {
	b.t.Helper()
	harness.Eventually(b.t, func() error {
		b.mu.Lock()
		defer b.mu.Unlock()
		i := slices.IndexFunc(b.faults, func(fault string) bool { return strings.Contains(fault, words) })
		if i < 0 {
			return fmt.Errorf("none of the faults %q is about %s", b.faults, words)
		}
		b.faults = slices.Delete(b.faults, i, i+1)
		return nil
	})
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	harness.Must(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	harness.Must(b.t, err)
}

// try evaluates an expression in the page, and gives its value as text.
func (b *browser) try(format string, args ...any) (string, error) {
	expression := "(async () => String(" + fmt.Sprintf(format, args...) + "))()"
	return chromedp.Run(b.ctx, chromedp.Evaluate[string](expression, chromedp.EvalAwaitPromise))
}

func (b *browser) eval(format string, args ...any) string {
	b.t.Helper()
	value, err := b.try(format, args...)
	harness.Must(b.t, err)
	return value
}

// await waits until an expression has the value wanted.
func (b *browser) await(want, format string, args ...any) {
	b.t.Helper()
	harness.Eventually(b.t, func() error {
		got, err := b.try(format, args...)
		if err != nil || got == want {
			return err
		}
		page, _ := b.try("document.body.innerText")
		return fmt.Errorf("%s is %.500q, want %q; the page says:\n%.3000s", fmt.Sprintf(format, args...), got, want, page)
	})
}

// sees waits until one element that the selector matches holds all these words.
func (b *browser) sees(selector string, words ...string) {
	b.t.Helper()
	var quoted []string
	for _, word := range words {
		quoted = append(quoted, fmt.Sprintf("%q", word))
	}
	b.await("true", "[...document.querySelectorAll(%q)].some(e => [%s].every(word => e.textContent.includes(word)))", selector, strings.Join(quoted, ","))
}

// counts waits until the selector matches just so many elements.
func (b *browser) counts(selector string, want int) {
	b.t.Helper()
	b.await(fmt.Sprint(want), "document.querySelectorAll(%q).length", selector)
}

func (b *browser) visit(fragment string) {
	b.t.Helper()
	b.eval("await new Promise(done => { addEventListener('hashchange', done); location.hash = %q; })", fragment)
}

// focus waits for an element that can be used and has this text, and gives it the focus.
func (b *browser) focus(selector, text string) {
	b.t.Helper()
	b.await("true", `[...document.querySelectorAll(%q)].some(e => e.textContent.includes(%q) && (e.focus(), e === document.activeElement))`, selector, text)
}

// press types keys. The text goes with the keyDown, as from a keyboard, so that a page can
// prevent it; chromedp.KeyEvent would send it apart.
func (b *browser) press(keys string) {
	b.t.Helper()
	for _, r := range keys {
		key := kb.Keys[r]
		for _, event := range []input.DispatchKeyEventParams{{Type: "keyDown", Text: key.Text}, {Type: "keyUp"}} {
			event.Key, event.Code, event.WindowsVirtualKeyCode = key.Key, key.Code, key.Windows
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, event)
			harness.Must(b.t, err)
		}
	}
}

// use works a button or a link by keyboard.
func (b *browser) use(selector, text string) {
	b.t.Helper()
	b.focus(selector, text)
	b.press("\r")
}

// fill replaces what a box holds.
func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.focus(selector, "")
	b.eval("document.activeElement.select()")
	_, err := chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: text})
	harness.Must(b.t, err)
}

// fits checks that the page needs no sideways scrolling, at a phone's width or a desktop's.
// If CONSOLE_PICTURES names a directory, it also leaves screenshots there.
func (b *browser) fits(name string) {
	b.t.Helper()
	for _, width := range []int64{phoneWidth, desktopWidth} {
		b.do(chromedp.EmulateViewport(width, 800))
		if over := b.eval("document.documentElement.scrollWidth - document.documentElement.clientWidth"); over != "0" {
			b.t.Errorf("%s is %s pixels too wide for %d", name, over, width)
		}
		dir := os.Getenv("CONSOLE_PICTURES")
		if dir == "" {
			continue
		}
		for _, scheme := range []string{"dark", "light"} {
			b.prefer(scheme)
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			harness.Must(b.t, err)
			harness.Must(b.t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)), picture, 0o644))
		}
	}
}
