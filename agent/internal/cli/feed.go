package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/origin"
	"rbhorst/agent/internal/prefetch"
	"rbhorst/agent/internal/spelling"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/vault"
	"rbhorst/feeds"
	"rbhorst/feeds/sources"
)

func (a *app) feedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "feed", Short: "Add, list and remove what is prefetched from",
		Example: "  rbhorst feed add https://example.org/show.xml\n  rbhorst feed ls",
		Args:    knownSubcommand, RunE: showHelp,
	}
	cmd.AddCommand(a.addFeedCommand(), a.importCommand(), a.checkCommand(), a.listFeedsCommand(), a.loginCommand(), a.removeFeedCommand())
	for _, each := range cmd.Commands() {
		a.reporting(each)
	}
	return cmd
}

// feedEnv gives a command the same way to a feed as the agent has.
func (a *app) feedEnv(c *config.Config, address string, tokens feeds.Vault) (feeds.Env, error) {
	devices, err := network.Read()
	dialer := &origin.Dialer{Internal: func(addr netip.Addr) bool { return devices.Internal(addr, c.Intercept.Devices) }}
	return dialer.FeedEnv(origin.ReachOf(address), tokens, a.Version), err
}

// A feedRow is a feed as commands report it.
type feedRow struct {
	prefetch.FeedStatus
	Type    sources.Kind `json:"type"`
	URL     string       `json:"url"` // without what may be secret
	Home    bool         `json:"home"`
	Public  bool         `json:"public"`
	Enabled bool         `json:"enabled"`
}

func rowOf(f config.Feed) feedRow {
	return feedRow{FeedStatus: prefetch.FeedStatus{Name: f.Name}, Type: f.Kind, URL: redacted(f.URL), Home: f.Home, Public: f.Public, Enabled: !f.Off}
}

// redacted leaves out the parts of an address where private feeds have their tokens.
func redacted(address string) string {
	address, _, hasQuery := strings.Cut(address, "?")
	if u, err := url.Parse(address); err == nil && u.User != nil {
		u.User = nil
		address = u.String()
	}
	segments := strings.Split(address, "/")
	for i := 1; i < len(segments); i++ {
		if isHost := segments[i-1] == "" && i == 2; !isHost && looksRandom(segments[i]) {
			segments[i] = "..."
		}
	}
	address = strings.Join(segments, "/")
	if hasQuery {
		address += "?..."
	}
	return address
}

func looksRandom(segment string) bool {
	digitsAndCapitals := strings.Map(func(r rune) rune {
		if unicode.IsDigit(r) || unicode.IsUpper(r) {
			return r
		}
		return -1
	}, segment)
	return len(segment) >= 16 && len(digitsAndCapitals) >= 5
}

func (a *app) listFeedsCommand() *cobra.Command {
	return &cobra.Command{
		Use: "ls", Aliases: []string{"list"}, Short: "List the feeds, and how their last reading went",
		Example: "  rbhorst feed ls", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := a.settings()
			if err != nil {
				return err
			}
			states, unknown := s.agent.Feeds(cmd.Context())
			rows := []feedRow{}
			for _, f := range s.FeedSections {
				row := rowOf(f)
				if i := slices.IndexFunc(states, func(s prefetch.FeedStatus) bool { return s.Name == f.Name }); i >= 0 {
					row.FeedStatus = states[i]
				}
				rows = append(rows, row)
			}
			if a.json {
				return printJSON(a.out, rows)
			}
			return a.printFeeds(rows, unknown)
		},
	}
}

func (a *app) printFeeds(rows []feedRow, unknown error) error {
	if len(rows) == 0 {
		_, err := fmt.Fprintln(a.errOut, "There are no feeds. Add one with 'rbhorst feed add', or many with 'rbhorst feed import'.")
		return err
	}
	table := [][]string{{"NAME", "TYPE", "ADDRESS", "STATE"}}
	for _, row := range rows {
		state := "not read yet"
		switch {
		case !row.Enabled:
			state = "turned off"
		case unknown != nil:
			state = "unknown"
		case row.Problem != "":
			state = row.Problem
		case !row.Read.IsZero():
			state = fmt.Sprintf("read %s, %d playable", row.Read.In(a.zone).Format("2006-01-02 15:04"), row.Playable)
		}
		state = strings.Join(append([]string{state}, row.Warnings...), "; ")
		kind := string(row.Type)
		if row.Home {
			kind += " (home)"
		}
		table = append(table, []string{row.Name, kind, printable(row.URL), printable(state)})
	}
	if unknown != nil {
		defer fmt.Fprintf(a.errOut, "Their state is unknown: %v\n", unknown)
	}
	return a.printTable(table)
}

// findFeed returns the index of the section that the owner means by a name or an address.
func (s *settings) findFeed(which string) (int, error) {
	var names []string
	for _, f := range s.FeedSections {
		names = append(names, f.Name)
	}
	i := slices.Index(names, which)
	if i < 0 {
		i = slices.IndexFunc(s.FeedSections, func(f config.Feed) bool { return f.URL == which })
	}
	if guess, near := spelling.Closest(which, names); i < 0 && near {
		return i, fmt.Errorf("there is no feed %q: did you mean '%s'?", redacted(which), guess)
	} else if i < 0 {
		return i, fmt.Errorf("there is no feed %q: see 'rbhorst feed ls'", redacted(which))
	}
	return i, nil
}

// withFeed runs a command on the feed that its argument names.
func (a *app) withFeed(run func(*cobra.Command, *settings, int, feeds.Env) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		for _, which := range args {
			s, err := a.settings()
			if err != nil {
				return err
			}
			i, err := s.findFeed(which)
			if err != nil {
				return err
			}
			feed := s.FeedSections[i]
			env, err := a.feedEnv(s.Config, feed.URL, vault.For(s.StateDir, feed.Name))
			if err == nil {
				err = run(cmd, s, i, env)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

func (a *app) sayOfFeed(f config.Feed, format string) error {
	if a.json {
		return printJSON(a.out, rowOf(f))
	}
	_, err := fmt.Fprintf(a.out, format+"\n", f.Name)
	return err
}

func (a *app) loginCommand() *cobra.Command {
	return &cobra.Command{
		Use: "login NAME", Short: "Log a feed in to its service, or in again",
		Example: "  rbhorst feed login mastodon_social", Args: needsOne("feed's name"), ValidArgsFunction: a.completeFeed,
		RunE: a.withFeed(func(cmd *cobra.Command, s *settings, i int, env feeds.Env) error {
			feed := s.FeedSections[i]
			if err := sources.Login(cmd.Context(), env, feed.Address, newPrompter(cmd.Context(), cmd.InOrStdin(), a.errOut)); err != nil {
				return err
			}
			return a.sayOfFeed(feed, "%s is logged in. 'rbhorst plan' reads it now.")
		}),
	}
}

func (a *app) removeFeedCommand() *cobra.Command {
	return &cobra.Command{
		Use: "rm NAME", Aliases: []string{"remove"}, Short: "Remove a feed, its login and its unwatched titles",
		Example: "  rbhorst feed rm night_show", Args: needsOne("feed's name or address"), ValidArgsFunction: a.completeFeed,
		RunE: a.withFeed(func(cmd *cobra.Command, s *settings, i int, env feeds.Env) error {
			feed := s.FeedSections[i]
			if err := s.edit(cmd.Context(), func(before []byte) ([]byte, error) { return uci.Remove(before, "feed", i) }); err != nil {
				return err
			}
			if err := a.logOut(cmd.Context(), s, feed.Name, env); err != nil {
				return err
			}
			return a.sayOfFeed(feed, "Removed %s.")
		}),
	}
}

func (a *app) logOut(ctx context.Context, s *settings, name string, env feeds.Env) error {
	if err := sources.Logout(ctx, env); err != nil && !errors.Is(err, context.Canceled) {
		fmt.Fprintf(a.errOut, "rbhorst: warning: %s\n", printable(err.Error()))
	}
	return vault.For(s.StateDir, name).Remove()
}

func (a *app) completeFeed(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	s, _ := a.settings() // no file, no completions
	for _, f := range cmp.Or(s, &settings{Config: &config.Config{}}).FeedSections {
		names = append(names, f.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
