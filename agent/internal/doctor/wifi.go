package doctor

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/google/nftables"

	"rbhorst/agent/internal/intercept"
	"rbhorst/agent/internal/wifi/plan"
)

func (e *exam) checkWiFi(ctx context.Context) {
	const topic = "guests"
	if !e.config.WiFi.On {
		return
	}
	if e.config.Intercept.Devices == nil {
		if err := intercept.Check(); err != nil {
			e.note(Problem, "kernel", err.Error())
		}
	}
	if e.machine.IsOpenWrt() {
		if offloads, _ := e.machine.Run(ctx, "uci", "-q", "get", "firewall.@defaults[0].flow_offloading"); offloads == "1" {
			e.note(Warning, topic, "flow offloading takes a guest's connections past their rate: turn it off in LuCI, under Network > Firewall")
		}
	} else if forwards := e.machine.Read("/proc/sys/net/ipv4/ip_forward"); strings.HasPrefix(forwards, "0") {
		e.note(Problem, topic, "this machine does not forward, so guests reach nothing: set net.ipv4.ip_forward=1")
	}
	ours := func(value []byte) bool { return bytes.HasPrefix(value, []byte(plan.DevicePrefix)) }
	for _, chain := range append(strictChains(nftables.ChainHookInput, ours), strictChains(nftables.ChainHookForward, ours)...) {
		e.note(Warning, topic, "chain "+chain+` drops what it does not accept: add 'iifname "rbh-*" accept' to it, and rbhorst does the filtering`)
	}
	if e.status == nil || !e.status.WiFi.On {
		return
	}
	s := e.status.WiFi
	for _, problem := range s.Problems {
		e.note(Problem, topic, problem)
	}
	if s.Up {
		e.note(OK, topic, fmt.Sprintf("%q and %q are on the air", s.WelcomeSSID, s.FriendsSSID))
	}
}
