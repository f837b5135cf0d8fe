package openwrt

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/wifi/plan"
	"rbhorst/scripts/bubble"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

// A box is a router's uci, ubus and wifi. It keeps each config as the lines of "uci show".
type box struct {
	router        *Router
	saved, staged map[string][]string
	changes       map[string][]string
	calls         []string // those that change something
	failing       string
	fragile       bool // its radios stop when they have a network of ours
	onAir         []string
}

func newBox(t *testing.T) *box {
	b := &box{saved: map[string][]string{}, changes: map[string][]string{}, onAir: []string{"phy0-ap0"}}
	for line := range strings.FieldsSeq(`
		network.lan=interface network.lan.ip6assign=60 dhcp.lan=dhcp dhcp.lan.interface=lan
		firewall.a=zone firewall.a.name=lan firewall.b=zone firewall.b.name=wan firewall.c=zone firewall.c.name=vpn firewall.c.masq=1
		wireless.radio0=wifi-device wireless.radio0.band=2g wireless.radio1=wifi-device wireless.radio2=wifi-device wireless.radio2.band=6g
		wireless.a=wifi-iface wireless.a.device=radio2 wireless.a.device=radio0 wireless.a.mode=ap wireless.a.ssid=Home wireless.a.key=secret
		wireless.b=wifi-iface wireless.b.device=radio1 wireless.b.mode=ap wireless.b.disabled=1
		wireless.c=wifi-iface wireless.c.device=radio2 wireless.c.mode=ap`) {
		config, _, _ := strings.Cut(line, ".")
		b.saved[config] = append(b.saved[config], line)
	}
	b.staged = maps.Clone(b.saved)
	b.router = &Router{StateDir: t.TempDir(), Machine: machine.Machine{Run: b.run}, OnAir: func() []string { return slices.Clone(b.onAir) }}
	return b
}

func (b *box) run(_ context.Context, name string, args ...string) (string, error) {
	verb, what := args[0], args[len(args)-1]
	config, _, _ := strings.Cut(what, ".")
	switch verb {
	case "changes":
		return strings.Join(b.changes[config], "\n"), nil
	case "export":
		return b.export(config), nil
	}
	call := name + " " + strings.Join(args, " ")
	if b.calls = append(b.calls, call); call == b.failing {
		return "", errors.New("it has failed")
	}
	switch verb {
	case "set", "add_list":
		b.staged[config], b.changes[config] = append(slices.Clip(b.staged[config]), what), append(b.changes[config], what)
	case "delete":
		b.changes[config] = append(b.changes[config], "-"+what)
		b.staged[config] = slices.DeleteFunc(slices.Clone(b.staged[config]), func(line string) bool {
			return strings.HasPrefix(line, what+".") || strings.HasPrefix(line, what+"=")
		})
	case "commit":
		b.saved[config], b.changes[config] = b.staged[config], nil
	case "revert":
		b.staged[config], b.changes[config] = b.saved[config], nil
	case "reload":
		if b.onAir = []string{"phy0-ap0"}; b.fragile && strings.Contains(b.export("wireless"), prefix) {
			b.onAir = nil
		}
	}
	return "", nil
}

func (b *box) export(config string) string {
	text := "package " + config + "\n"
	for _, line := range b.staged[config] {
		path, value, _ := strings.Cut(line, "=")
		if parts := strings.Split(path, "."); len(parts) == 2 {
			text += fmt.Sprintf("\nconfig %s '%s'\n", value, parts[1])
		} else {
			text += fmt.Sprintf("\tlist %s '%s'\n", parts[2], strings.ReplaceAll(value, "'", `'\''`))
		}
	}
	return text
}

func (b *box) take() string {
	calls := strings.Join(b.calls, "\n") + "\n"
	b.calls = nil
	return calls
}

func thePlan() plan.Plan {
	return plan.Plan{
		Welcome: plan.Network{Side: plan.Welcome, SSID: "Ann's welcome", Address: netip.MustParsePrefix("192.168.246.1/24")},
		Friends: plan.Network{Side: plan.Friends, SSID: "Ann's friends", Address: netip.MustParsePrefix("192.168.247.1/24")},
		Ports:   plan.Ports{Page: 4780, Pass: 4781, DNS: 4782, Intercept: 3129},
	}
}

func golden(t *testing.T, name, got string) {
	t.Helper()
	if *update {
		os.WriteFile("testdata/"+name, []byte(got), 0o644)
	}
	if want, _ := os.ReadFile("testdata/" + name); got != string(want) {
		t.Errorf("the calls differ from testdata/%s, which -update rewrites:\n%s", name, got)
	}
}

func TestAppliedTwiceAndUndone(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		b := newBox(t)
		before := fmt.Sprint(b.saved)
		for _, want := range []string{"apply.txt", ""} {
			points, err := b.router.Apply(t.Context(), thePlan())
			if fmt.Sprint(points) != "[{welcome rbh-welcome0} {friends rbh-friends0}]" || err != nil {
				t.Fatal(points, err)
			}
			if calls := b.take(); want != "" {
				golden(t, want, calls)
			} else if calls != "\n" {
				t.Errorf("the second time:\n%s", calls)
			}
		}

		p := thePlan()
		p.OWE = true
		b.changes["network"] = []string{"network.lan.ipaddr='10.9.9.1'"}
		if _, err := b.router.Apply(t.Context(), p); err == nil || b.calls != nil {
			t.Errorf("with an unsaved address it makes %q", b.calls)
		}
		b.changes["network"] = nil
		b.router.Apply(t.Context(), p)
		if calls := b.take(); !strings.Contains(calls, "encryption=owe") || !strings.HasSuffix(calls, "uci commit wireless\nwifi reload\n") || strings.Count(calls, "commit") != 1 {
			t.Errorf("for OWE:\n%s", calls)
		}

		err := b.router.Remove(t.Context())
		golden(t, "remove.txt", b.take())
		if err = errors.Join(err, b.router.Remove(t.Context())); err != nil || b.calls != nil || fmt.Sprint(b.saved) != before {
			t.Errorf("undone (%v), it has made %q and holds %v", err, b.calls, b.saved)
		}
	})
}

func TestNetworksThatStopTheHouseholdsAreTakenAway(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		b := newBox(t)
		before := fmt.Sprint(b.saved)
		b.fragile = true
		// The owner does not wait, and pulls the plug.
		impatient, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		if _, err := b.router.Apply(impatient, thePlan()); err == nil || b.onAir != nil {
			t.Fatalf("got %v, with %q on the air", err, b.onAir)
		}
		if _, err := b.router.Apply(t.Context(), thePlan()); !errors.Is(err, plan.ErrHarmful) || b.onAir == nil || fmt.Sprint(b.saved) != before {
			t.Errorf("got %v, with %q on the air", err, b.onAir)
		}
	})
}

func TestWhatCannotWorkChangesNothing(t *testing.T) {
	for want, prepare := range map[string]func(*box, *plan.Plan){
		"no wan zone":                  func(b *box, _ *plan.Plan) { b.staged["firewall"] = b.staged["firewall"][:2] },
		"no radio at 2.4 or 5 GHz":     func(_ *box, p *plan.Plan) { p.Radios = []string{"radio1", "radio2"} },
		`"Home" is already`:            func(_ *box, p *plan.Plan) { p.Welcome.SSID = "Home" },
		"wireless has unsaved changes": func(b *box, _ *plan.Plan) { b.changes["wireless"] = []string{"wireless.a.ssid='Half'"} },
	} {
		b, p := newBox(t), thePlan()
		prepare(b, &p)
		if _, err := b.router.Apply(t.Context(), p); err == nil || !strings.Contains(err.Error(), want) || b.calls != nil {
			t.Errorf("got %v after %q, want %q", err, b.calls, want)
		}
	}
}

func TestARunThatFailsOrIsKilledIsMadeGoodByTheNext(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		whole := newBox(t)
		whole.router.Apply(t.Context(), thePlan())
		for _, call := range whole.calls {
			b := newBox(t)
			b.failing = call
			if _, err := b.router.Apply(t.Context(), thePlan()); err == nil {
				t.Fatalf("%s fails unnoticed", call)
			}
			b.failing, b.calls = "", nil
			b.run(t.Context(), "uci", "set", "network.rbhorst_left=device")
			_, err := b.router.Apply(t.Context(), thePlan())
			if err != nil || fmt.Sprint(b.saved) != fmt.Sprint(whole.saved) || !slices.Contains(b.calls, call) {
				t.Errorf("after %s has failed, the next run (%v) makes %q", call, err, b.calls)
			}
		}
	})
}
