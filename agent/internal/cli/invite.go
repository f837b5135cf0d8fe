package cli

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rbhorst/agent/internal/api"
	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/uci"
	"rbhorst/overlay"
)

// mappingPatience is how long a new neighbourhood waits to learn its public address.
const mappingPatience = 4 * time.Second

func (a *app) inviteCommand() *cobra.Command {
	cmd := a.reporting(&cobra.Command{
		Use:   "invite",
		Short: "Print an invite to the neighbourhood, starting one if need be",
		Long: `Print an invite for another household to paste after 'rbhorst join'. If this
router is in no neighbourhood, it starts one.

An invite holds the neighbourhood's secret and never expires: pass it on like a
password. To expel a member, use --new and invite the others again.`,
		Example: "  rbhorst invite\n  rbhorst invite --address home.example", Args: cobra.NoArgs,
	})
	named := cmd.Flags().StringArray("address", nil, "the `HOST[:PORT]` at which others reach this router (default: its own addresses)")
	renew := cmd.Flags().Bool("new", false, "make a new secret, which leaves every present member behind")
	drawn := cmd.Flags().Bool("qr", false, "draw a QR code too (default: on a terminal)")
	cmd.Flags().Bool("trust", false, trustHelp)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		m, err := a.membership()
		if err != nil {
			return err
		}
		var invite overlay.Invite
		if invite.Peers, err = parseEntrances(*named, m.Overlay.Port); err != nil {
			return err
		}
		if err := a.found(cmd, m, *renew); err != nil {
			return err
		}
		if invite.Secret = m.Overlay.Secret; invite.Peers == nil {
			if invite.Peers, err = a.entrances(cmd.Context(), m); err != nil {
				return err
			}
		}
		return a.printInvite(invite, *drawn || !cmd.Flags().Changed("qr") && isTerminal(a.out))
	}
	return cmd
}

func parseEntrances(texts []string, port uint16) (peers []string, err error) {
	if len(texts) > overlay.MaxEntrances {
		return nil, fmt.Errorf("an invite holds at most %d addresses: leave some out", overlay.MaxEntrances)
	}
	for _, text := range texts {
		peer, err := overlay.ParsePeer(text, port)
		if err != nil {
			return nil, fmt.Errorf("--address cannot be %q: %w", text, err)
		}
		peers = append(peers, peer)
	}
	return peers, nil
}

// found starts a neighbourhood, unless the router is in one and is to stay.
func (a *app) found(cmd *cobra.Command, m *membership, renew bool) error {
	if err := m.mayJoin(); err != nil {
		return err
	}
	founding, leaving := renew || !m.joined(), renew && m.joined()
	changes, err := a.offerTrust(cmd, m, founding)
	if founding {
		changes = append([]uci.Change{setSecret(overlay.NewSecret()), setList("peer")}, changes...)
	}
	if err != nil || changes == nil {
		return err
	}
	if err := m.change(cmd.Context(), changes...); err != nil || !founding {
		return err
	}
	fmt.Fprintf(a.errOut, "This router has started a neighbourhood, on UDP port %d. Its secret is in %s.\n", m.Overlay.Port, m.File)
	if leaving {
		fmt.Fprintln(a.errOut, "The former members are cut off. Those who are to stay run 'rbhorst leave', and join with the new invite.")
	}
	if leaving && m.Overlay.TrustAll {
		fmt.Fprintln(a.errOut, "Every member is still trusted; 'rbhorst peers trust --undo all' ends that.")
	}
	return nil
}

// entrances returns this router's addresses and a few other members', and warns
// if a router elsewhere could use none of them.
func (a *app) entrances(ctx context.Context, m *membership) (peers []string, err error) {
	devices, err := network.Read()
	if err != nil {
		return nil, err
	}
	site := network.Site{Snapshot: func() network.Snapshot { return devices }, LAN: m.Inward}
	gateway, _ := site.Gateway()
	status, err := m.await(ctx, mappingPatience, func(s overlay.Status) bool {
		return slices.ContainsFunc(s.Addresses, publicIPv4) || !m.Overlay.MapPort || !gateway.IsPrivate()
	})
	var found api.Entrances
	if errors.Is(err, api.ErrNotRunning) {
		fmt.Fprintf(a.errOut, "The agent is not running, so nobody can join yet: start it with %s.\n", machine.This().HowToStart())
		for _, addr := range site.Addrs() {
			found.Own = append(found.Own, netip.AddrPortFrom(addr, m.Overlay.Port))
		}
	} else if found, err = m.agent.Entrances(ctx); err != nil {
		return nil, err
	}

	addrs := found.Own[:min(len(found.Own), 4)]
	if !status.Reachable {
		addrs = append(addrs, found.Others...)
	}
	if addrs == nil {
		addrs = append(addrs, netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), m.Overlay.Port))
	}
	if !slices.ContainsFunc(addrs, func(a netip.AddrPort) bool { return overlay.Public(a.Addr()) }) {
		fmt.Fprintf(a.errOut, "This router has no public address, so only routers on its own network can use the invite. For others, forward\n"+
			"UDP port %d to it in the box in front of it and add --address with that box's address, or let them invite you.\n", m.Overlay.Port)
	}
	for _, addr := range addrs {
		peers = append(peers, addr.String())
	}
	return peers, nil
}

func publicIPv4(addr netip.AddrPort) bool { return addr.Addr().Is4() && overlay.Public(addr.Addr()) }

func (a *app) printInvite(invite overlay.Invite, drawn bool) error {
	code := invite.String()
	if a.json {
		return printJSON(a.out, struct {
			Invite    string   `json:"invite"`
			Addresses []string `json:"addresses"`
		}{code, invite.Peers})
	}
	if drawn {
		if err := printQR(a.out, code); err != nil {
			return err
		}
	}
	fmt.Fprintf(a.errOut, "This invite leads to %s. Pass it on like a password, to be pasted after 'rbhorst join':\n", strings.Join(invite.Peers, ", "))
	_, err := fmt.Fprintln(a.out, code)
	return err
}
