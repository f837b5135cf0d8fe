package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/setup"
	"rbhorst/agent/internal/uci"
	"rbhorst/overlay"
)

const trustHelp = "believe every member even when the origin cannot confirm its bytes, which suits a street (default: ask, or no)"

func isTerminal[T any](stream T) bool {
	f, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// A membership is the overlay section of the configuration, and the agent that follows it.
type membership struct{ *settings }

func (a *app) membership() (*membership, error) {
	s, err := a.settings()
	return &membership{s}, err
}

func (m *membership) joined() bool { return m.Overlay.Secret != overlay.Secret{} }

// mayJoin keeps a secret that is only turned off from being overwritten.
func (m *membership) mayJoin() error {
	switch {
	case m.Disabled:
		return errors.New(config.TurnedOff)
	case m.OverlayOff:
		return errors.New("the overlay section of " + m.File + " is turned off: remove its 'option enabled 0', and reload")
	}
	return nil
}

// change edits the section and has a running agent follow it.
func (m *membership) change(ctx context.Context, changes ...uci.Change) error {
	if err := m.edit(ctx, func(before []byte) ([]byte, error) { return uci.Edit(before, "overlay", changes...) }); err != nil {
		return err
	}
	if router := machine.This(); router.IsOpenWrt() && router.Has(setup.InitScript) && m.File == config.DefaultFile {
		if _, err := router.Run(ctx, setup.InitScript, "reload"); err != nil { // for the firewall
			return fmt.Errorf("the configuration is written, but the service failed (%w): see 'logread -e rbhorst'", err)
		}
	}
	return nil
}

// await returns the agent's state once it satisfies done, or the time is up.
func (m *membership) await(ctx context.Context, limit time.Duration, done func(overlay.Status) bool) (overlay.Status, error) {
	for deadline := time.Now().Add(limit); ; time.Sleep(100 * time.Millisecond) {
		status, err := m.agent.Status(ctx)
		if err != nil || done(status.Overlay) || time.Now().After(deadline) {
			return status.Overlay, err
		}
	}
}

func setSecret(secret overlay.Secret) uci.Change {
	return setOption("secret", secret.Hex())
}

func setList(name string, values ...string) uci.Change {
	return uci.Change{Name: name, Values: values, List: true}
}

func setTrust(all bool, ids []overlay.ID) uci.Change {
	change := setList("trust")
	if all {
		change.Values = append(change.Values, config.TrustAll)
	}
	change.Values = append(change.Values, spellIDs(ids)...)
	return change
}

// offerTrust returns the change that --trust asks for. On entering a neighbourhood
// without that flag, it asks the owner, if there is one at a terminal.
func (a *app) offerTrust(cmd *cobra.Command, m *membership, entering bool) ([]uci.Change, error) {
	all, err := cmd.Flags().GetBool("trust")
	if !cmd.Flags().Changed("trust") {
		if !entering || m.Overlay.TrustAll || a.json || !isTerminal(cmd.InOrStdin()) {
			return nil, nil
		}
		fmt.Fprintln(a.errOut, "Neighbours' bytes are checked against the origin. When it is down, and for most HTTPS,")
		fmt.Fprintln(a.errOut, "they can only be believed. Say yes if you would know every member, as in one street.")
		all, err = confirmer(cmd.Context(), cmd.InOrStdin(), a.errOut, false)("Trust every member?")
	}
	return []uci.Change{setTrust(all, m.Overlay.Trusted)}, err
}

func (a *app) leaveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "leave",
		Short: "Leave the neighbourhood",
		Long: `Leave the neighbourhood: remove its secret, its peers and whom you trusted from
the configuration, and close the port. The cache, the router's ID and its bans
stay. To come back you need an invite.`,
		Example: "  rbhorst leave", Args: cobra.NoArgs,
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		m, err := a.membership()
		if err != nil {
			return err
		}
		if !m.joined() && !m.OverlayOff && !m.Disabled {
			return errors.New("this router is in no neighbourhood")
		}
		if err := m.change(cmd.Context(), uci.Change{Name: "secret"}, setList("peer"), setList("trust")); err != nil {
			return err
		}
		if err := overlay.Forget(m.StateDir); err != nil {
			return fmt.Errorf("this router has left, but still remembers the members: %w", err)
		}
		if a.json {
			return printJSON(a.out, overlay.Status{})
		}
		_, err = fmt.Fprintln(a.out, "This router has left the neighbourhood, and sends nothing more to it.")
		return err
	}
	return a.reporting(cmd)
}
