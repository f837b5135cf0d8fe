package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/pass"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/vault"
	"rbhorst/feeds"
	"rbhorst/feeds/sources"
	"rbhorst/overlay"
)

func (a *app) guestTrustCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trust [FEED|ROUTER]",
		Short: "Choose whose friends, and whose passes, get in without asking you",
		Long: `Choose who gets in without asking you. With no argument, list that and show this
router's ID.

FEED is your own Mastodon, Bluesky or Facebook account, as 'rbhorst feed ls' names
it: those whom you follow and who follow you can then prove that at the welcome
page. ROUTER is the ID of a friend's rbhorst: devices with its pass then get in.
Being in your neighbourhood counts for nothing here.`,
		Example: "  rbhorst guest trust mastodon_social\n  rbhorst guest trust --undo k3jdq7w2mfa5xb6t", Args: cobra.MaximumNArgs(1),
	}
	undo := cmd.Flags().Bool("undo", false, "stop trusting it; those whom it has let in are disconnected")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := a.settings()
		if err == nil && len(args) > 0 {
			err = a.changeTrust(cmd.Context(), s, args[0], !*undo)
		} else if err == nil && *undo {
			err = errors.New("name the feed or the router to stop trusting")
		}
		if err != nil {
			return err
		}
		return a.printTrust(s)
	}
	return cmd
}

func (a *app) changeTrust(ctx context.Context, s *settings, who string, trust bool) error {
	change := setList("trust_feed", s.Guests.Feeds...)
	isFeed := slices.Contains(s.Guests.Feeds, who) || slices.ContainsFunc(s.FeedSections, func(f config.Feed) bool { return f.Name == who })
	if id, notID := overlay.ParseID(who); !isFeed && notID != nil {
		return fmt.Errorf("%.40q is neither a feed from 'rbhorst feed ls' nor a router's ID: its owner sees that in 'rbhorst guest trust'", redacted(who))
	} else if !isFeed {
		change, who = setList("trust_router", spellIDs(s.Guests.Routers)...), id.String()
	} else if trust {
		if _, _, err := sources.Circle(feeds.Env{Vault: vault.For(s.StateDir, who)}, s.Guests.FacebookApp); errors.Is(err, feeds.ErrLogin) {
			return fmt.Errorf("%s: %w: add your account with 'rbhorst feed add --home ADDRESS'", who, err)
		} else if err != nil {
			return err
		}
	}
	if !trust && !slices.Contains(change.Values, who) {
		return fmt.Errorf("%s is not trusted: 'rbhorst guest trust' lists those that are", who)
	}
	if change.Values = slices.DeleteFunc(slices.Clone(change.Values), func(v string) bool { return v == who }); trust {
		change.Values = append(change.Values, who)
	}
	changes := []uci.Change{change}
	if !s.HasWiFi { // a new section would turn it on
		changes = append(changes, setOption("enabled", "0"))
	}
	return s.changeWiFi(ctx, changes...)
}

func spellIDs(ids []overlay.ID) []string {
	spelt := []string{}
	for _, id := range ids {
		spelt = append(spelt, id.String())
	}
	return spelt
}

func (a *app) printTrust(s *settings) error {
	key, err := overlay.Key(s.StateDir)
	if err != nil {
		return err
	}
	own, routers := overlay.IDOfOwn(key), spellIDs(s.Guests.Routers)
	if a.json {
		return printJSON(a.out, struct {
			ID      overlay.ID `json:"id"`
			Feeds   []string   `json:"feeds"`
			Routers []string   `json:"routers"`
		}{own, append([]string{}, s.Guests.Feeds...), routers})
	}
	if !s.WiFi.On {
		a.warn([]string{"nobody gets in here until you run 'rbhorst guest on'"})
	}
	return a.printTable([][]string{
		{"Friends of your accounts", listOr(s.Guests.Feeds, "none")},
		{"Passes from the routers", listOr(routers, "none")},
		{"This router's ID", own.String()},
	})
}

func (a *app) passCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pass DEVICE_KEY [ROUTER...]",
		Short: "Vouch for a device of yours, so that it gets onto your friends' Wi-Fi",
		Long: `Vouch for a device of yours, so that it gets onto the Wi-Fi of friends who trust
this router. 'rbhorst roam key' on the device prints its key.

The device shows its pass only to routers that it knows: those that you trust here,
and any whose IDs you add. A pass cannot be taken back before it expires.`,
		Example: "  rbhorst guest pass rbhorst-device-3q2-7w... --name \"Ann's laptop\"", Args: needsSome("device's key"),
	}
	name := cmd.Flags().String("name", "", "what your friends see in their list of guests (default: this router's name)")
	valid := cmd.Flags().String("valid", "365d", "how long the pass works")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		s, err := a.settings()
		if err != nil {
			return err
		}
		hostname, _ := os.Hostname() // or it has none
		return a.issuePass(s, args[0], args[1:], cmp.Or(*name, s.Overlay.Name, hostname), *valid)
	}
	return cmd
}

func (a *app) issuePass(s *settings, deviceKey string, more []string, name, valid string) error {
	device, err := pass.ParseDevice(deviceKey)
	if err != nil {
		return err
	}
	limits, err := config.GuestLimits(valid, "", "", "")
	switch {
	case err != nil || limits.StaySeconds == nil:
		return errors.New("--valid takes a number and one of the units h, d and w, as in '90d', up to ten years")
	case len(name) > pass.MaxName:
		return fmt.Errorf("shorten the name to %d bytes, with --name", pass.MaxName)
	case time.Now().Before(a.Date):
		return errors.New("the router's clock is not set, so the pass would have expired: try again once it is online")
	}
	hosts := s.Guests.Routers
	for _, text := range more {
		id, err := overlay.ParseID(text)
		if err != nil {
			return fmt.Errorf("%.40q is not a router's ID: its owner sees that in 'rbhorst guest trust'", text)
		} else if !slices.Contains(hosts, id) {
			hosts = append(hosts, id)
		}
	}
	key, err := overlay.Key(s.StateDir)
	if err != nil {
		return err
	}
	expires := time.Now().Add(time.Duration(*limits.StaySeconds) * time.Second).Truncate(time.Second)
	text := pass.Issue(key, device, name, expires)
	if a.json {
		return printJSON(a.out, struct {
			Pass    string    `json:"pass"`
			Expires time.Time `json:"expires"`
			Hosts   []string  `json:"hosts"`
		}{text, expires.UTC(), spellIDs(hosts)})
	}
	_, err = fmt.Fprintf(a.out, "The pass works until %s. On the device, run:\n\n  %s\n\nOn each friend's router, they run:\n\n  rbhorst guest trust %s\n",
		a.minute(expires), strings.Join(append([]string{"rbhorst roam add", text}, spellIDs(hosts)...), " "), overlay.IDOfOwn(key))
	return err
}
