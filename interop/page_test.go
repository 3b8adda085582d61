//go:build interop

package interop

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// tab is a page in headless Chromium, which can find no host but this one.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T, address string) tab {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.DisableGPU, chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := tab{t, ctx}
	b.do(chromedp.Navigate(address))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

// await waits for each condition in turn. In them, shown gives the text of an element that can be seen.
func (b tab) await(conditions ...string) {
	b.t.Helper()
	const shown = `const shown = selector => [...document.querySelectorAll(selector)].find(e => e.checkVisibility())?.innerText;`
	for _, condition := range conditions {
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
			holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("{"+shown+" Boolean("+condition+")}"))
			if check(b.t, err); holds {
				break
			}
			if time.Now().After(deadline) {
				text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
				b.t.Fatalf("never true: %s\nthe page says (%v):\n%s", condition, err, text)
			}
		}
	}
}

func TestStatusPage(t *testing.T) {
	t.Parallel()
	s, devices := serveWatched(t, "a", "<b>bold", "c", "d")
	exercise(s.attach("disk0"), 0, 24*mib)
	s.slabd("wait")
	b := openTab(t, s.pool().HTTP)
	b.await(`shown("#verdict") == "Healthy"`, `shown(".volume")?.includes("24 MiB of 1 GiB")`,
		`document.querySelector(".volume .bar .ssd")`, `document.querySelector(".slice.parity")`,
		`document.querySelector("#throughput polyline.write").getBBox().height > 10`,
		`shown("#devices").includes("<b>bold") && !document.querySelector("#devices b")`,
		`performance.getEntriesByType("resource").every(r => r.name.startsWith(location.origin) && r.responseStatus == 200)`)

	s.slabd("rebuild-rate", "1M")
	s.slabd("device", "fail", devices[1])
	b.await(`shown("#verdict") == "Degraded, and rebuilding"`, `document.querySelector(".device.failed .slice.stale")`,
		`document.querySelector(".device.online .slice.rebuilding")`, `shown("#jobs").includes("rebuild")`,
		`shown(".advice code").match(/^slabd device replace .*<b>bold NEW$/)`)
	b.do(chromedp.EmulateViewport(360, 740))
	b.await(`innerWidth == 360 && document.documentElement.scrollWidth <= 360`)
	s.slabd("rebuild-rate", "auto")
	b.await(`shown("#verdict") == "Healthy"`, `!document.querySelector(".slice.exposed, .slice.rebuilding")`)

	// Behind a proxy that wants a token for the API, and has the page in a folder.
	target, err := url.Parse(s.pool().HTTP)
	check(t, err)
	proxy := http.StripPrefix("/pool", httputil.NewSingleHostReverseProxy(target))
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/pool/v1/live" && r.Header.Get("Authorization") != "Bearer right" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		r.Header.Del("Authorization")
		proxy.ServeHTTP(w, r)
	}))
	defer front.Close()
	b.do(chromedp.Navigate(front.URL + "/pool/"))
	b.await(`shown("#login") && !shown("#refused") && !shown("main")`)
	b.do(chromedp.SendKeys("#token", "wrong\r"))
	b.await(`shown("#refused")`)
	b.do(chromedp.SendKeys("#token", "right\r"))
	b.await(`shown("#verdict") == "Healthy" && !shown("#login")`)

	s.stopAndCheck()
	b.await(`shown("#offline")`)
}
