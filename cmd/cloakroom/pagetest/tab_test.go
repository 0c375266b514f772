//go:build linux

package pagetest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// watchPolicy runs before the page does.
const watchPolicy = `window.violations = []; addEventListener("securitypolicyviolation", (e) => violations.push(e.violatedDirective))`

// tab is an open status page.
type tab struct {
	t       *testing.T
	browser *browser
	session string
}

func (b *browser) open(t *testing.T, address string) *tab {
	t.Helper()
	var ids struct{ TargetID, SessionID string }
	must(t, b.call("", "Target.createTarget", object{"url": "about:blank", "newWindow": true}, &ids))
	must(t, b.call("", "Target.attachToTarget", object{"targetId": ids.TargetID, "flatten": true}, &ids))
	t.Cleanup(func() { must(t, b.call("", "Target.closeTarget", object{"targetId": ids.TargetID}, new(object))) })
	p := &tab{t, b, ids.SessionID}
	p.do("Page.enable", object{})
	p.do("Page.addScriptToEvaluateOnNewDocument", object{"source": watchPolicy})
	p.do("Page.navigate", object{"url": "http://" + address})
	return p
}

func (p *tab) do(method string, params object) {
	p.t.Helper()
	must(p.t, p.browser.call(p.session, method, params, new(object)))
}

// eval returns a script's value, or what it threw.
func (p *tab) eval(script string) string {
	p.t.Helper()
	var reply struct {
		Result struct {
			Value       any
			Description string
		}
	}
	must(p.t, p.browser.call(p.session, "Runtime.evaluate", object{"expression": script}, &reply))
	if reply.Result.Value == nil {
		return reply.Result.Description
	}
	return fmt.Sprint(reply.Result.Value)
}

// text is what a visitor can read, on one line.
func (p *tab) text() string {
	return strings.Join(strings.Fields(p.eval("document.body.innerText")), " ")
}

// await waits until all patterns match the text at once.
func (p *tab) await(patterns ...string) {
	p.t.Helper()
	p.awaitWhile(func() {}, patterns...)
}

func (p *tab) awaitWhile(work func(), patterns ...string) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		work()
		text, missing := p.text(), ""
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(text) {
				missing = pattern
			}
		}
		if missing == "" {
			return
		} else if time.Now().After(deadline) {
			p.t.Fatalf("%s never came in: %s", missing, text)
		}
	}
}

// lacks looks at the whole document, shown or not.
func (p *tab) lacks(secrets ...string) {
	p.t.Helper()
	document := p.eval(`document.querySelector("main").outerHTML`)
	for _, secret := range secrets {
		if strings.Contains(document, secret) || !strings.HasPrefix(document, "<main") {
			p.t.Errorf("%q is in %s", secret, document)
		}
	}
}

// inspect requires that the page fits a desk and a phone, follows the colour scheme,
// and has kept to its content security policy.
func (p *tab) inspect(name string) {
	p.t.Helper()
	grounds := map[string]bool{}
	for scheme, width := range map[string]int{"light": 1100, "dark": 360} {
		p.do("Emulation.setDeviceMetricsOverride", object{"width": width, "height": 640, "deviceScaleFactor": 1, "mobile": true})
		p.do("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}})
		if got := p.eval("document.documentElement.scrollWidth"); got != fmt.Sprint(width) {
			p.t.Errorf("%s is %s wide on a screen of %d", name, got, width)
		}
		grounds[p.eval("getComputedStyle(document.body).backgroundColor")] = true
		if folder := os.Getenv("CLOAKROOM_SCREENSHOTS"); folder != "" {
			var picture struct{ Data []byte }
			must(p.t, p.browser.call(p.session, "Page.captureScreenshot", object{"captureBeyondViewport": true}, &picture))
			must(p.t, os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), picture.Data, 0o600))
		}
	}
	if violations := p.eval("violations.join()"); len(grounds) != 2 || violations != "" {
		p.t.Errorf("%s has the backgrounds %v, and violates %q", name, grounds, violations)
	}
}
