package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/origin"
	"rbhorst/agent/internal/prefetch"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/vault"
	"rbhorst/feeds/sources"
	"rbhorst/feeds/syndication"
)

const (
	identifyTimeout = 2 * time.Minute
	maxFeedName     = 32
	publicHelp      = "its titles' URLs are no secret, and may be on the list that neighbours see"
)

// noTokens is the vault of a feed that has no name yet.
type noTokens struct{}

func (noTokens) Load() ([]byte, error) { return nil, nil }
func (noTokens) Save([]byte) error     { return errors.New("add the feed first, with 'rbhorst feed add'") }

type addition struct {
	prefetch.Feed
	login, unchecked bool
}

func (a *app) addFeedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add ADDRESS",
		Short: "Add a feed, a channel, a profile or your timeline",
		Long: `Add a source to prefetch from. Paste what you have: a podcast or video feed, a
page that links one, a PeerTube channel, a Mastodon or Bluesky profile or handle,
or a Vimeo or Facebook page. With --home it is that account's own timeline or
subscriptions, and you are asked to log in where the service needs that.

Its newest items are fetched from the next night on.`,
		Example: `  rbhorst feed add https://example.org/show.xml
  rbhorst feed add https://tube.example/c/channel
  rbhorst feed add --home @you@social.example`,
	}
	var add addition
	cmd.Flags().StringVar(&add.Name, "name", "", "the `NAME` of its section (default: from its title)")
	cmd.Flags().BoolVar(&add.Home, "home", false, "the account's own timeline or subscriptions, not its posts")
	cmd.Flags().BoolVar(&add.Public, "public", false, publicHelp)
	cmd.Flags().IntVar(&add.Newest, "newest", 0, "fetch just the newest `N` items, whatever they score")
	cmd.Flags().BoolVar(&add.login, "login", false, "log in even if it can be read without")
	cmd.Flags().BoolVar(&add.unchecked, "no-check", false, "add it without asking its server")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("newest") && (add.Newest < 1 || add.Newest > prefetch.MaxNewest) {
			return fmt.Errorf("--newest takes a number from 1 to %d", prefetch.MaxNewest)
		}
		return needsOne("address or handle")(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := a.settings()
		if err != nil {
			return err
		}
		add.Kind, add.URL = sources.Auto, strings.TrimSpace(args[0])
		return a.addFeed(cmd, s, add)
	}
	return cmd
}

func (a *app) addFeed(cmd *cobra.Command, s *settings, add addition) error {
	ctx := cmd.Context()
	if err := cmp.Or(s.Editable(), s.mayName(add.Name)); err != nil {
		return err
	}
	found, err := a.identify(ctx, s, add)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(s.FeedSections, func(f config.Feed) bool { return f.Home == found.Home && (f.URL == found.URL || f.URL == add.URL) }); i >= 0 {
		if name := s.FeedSections[i].Name; add.Public || add.login || add.Newest != 0 || add.Name != "" {
			return fmt.Errorf("that is here already, as %s, and nothing has changed: edit its section, or run 'rbhorst feed rm %[1]s' first", name)
		}
		return a.sayOfFeed(s.FeedSections[i], "That is here already, as %s.")
	}
	add.Address, add.Name = found.Address, cmp.Or(add.Name, s.newName(found.Title, found.URL, nil))

	tokens := vault.For(s.StateDir, add.Name)
	env, err := a.feedEnv(s.Config, add.URL, tokens)
	if err = cmp.Or(err, tokens.Remove()); err == nil && (found.NeedsLogin || add.login) {
		err = sources.Login(ctx, env, add.Address, newPrompter(ctx, cmd.InOrStdin(), a.errOut))
	}
	if err == nil {
		err = s.addFeeds(ctx, add.Feed)
	}
	if err != nil {
		return errors.Join(err, a.logOut(ctx, s, add.Name, env))
	}
	if a.json {
		row := rowOf(config.Feed{Feed: add.Feed})
		row.Title = found.Title
		return printJSON(a.out, row)
	}
	fmt.Fprintf(a.out, "Added %s (%s), as %s.\n", printable(cmp.Or(found.Title, redacted(add.URL))), add.Kind, add.Name)
	if found.Note != "" {
		fmt.Fprintln(a.out, printable(found.Note))
	}
	return a.sayWhenFetched(s)
}

func (a *app) identify(ctx context.Context, s *settings, add addition) (sources.Found, error) {
	if add.unchecked {
		return sources.Found{Address: add.Address}, nil
	}
	if info, err := os.Stat(add.URL); err == nil && info.Mode().IsRegular() {
		return sources.Found{}, errors.New("that is a file: add the feed's web address, or for an OPML list use 'rbhorst feed import'")
	}
	env, err := a.feedEnv(s.Config, add.URL, noTokens{})
	if err != nil {
		return sources.Found{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, identifyTimeout)
	defer cancel()
	found, err := sources.Identify(ctx, env, add.URL, add.Home)
	if err != nil {
		return found, fmt.Errorf("cannot add it: %w", printableError{err})
	}
	return found, nil
}

// A printableError holds words of a server's.
type printableError struct{ error }

func (e printableError) Error() string { return printable(e.error.Error()) }
func (e printableError) Unwrap() error { return e.error }

func (a *app) sayWhenFetched(s *settings) error {
	text := "Prefetching runs " + s.Prefetch.Window.String() + ". 'rbhorst plan' shows what it will fetch."
	switch {
	case s.Cache.Dir == "":
		text = "Nothing is prefetched until there is a cache: run 'rbhorst setup', or set 'option dir' in the cache section."
	case !s.Prefetch.On:
		text = "The prefetch section is turned off, so only 'rbhorst prefetch --now' fetches."
	}
	_, err := fmt.Fprintln(a.out, text)
	return err
}

func (s *settings) mayName(name string) error {
	switch {
	case name != "" && !uci.IsName(name):
		return errors.New("a name has only letters, digits and underscores, as in 'night_show'")
	case name != "" && s.nameTaken(name):
		return fmt.Errorf("the name %s is taken: choose another", name)
	}
	return nil
}

func (s *settings) nameTaken(name string) bool {
	return config.IsReserved(name) || slices.ContainsFunc(s.FeedSections, func(f config.Feed) bool { return strings.EqualFold(f.Name, name) })
}

// newName makes a section's name of a title, or else of a host.
func (s *settings) newName(title, address string, alsoTaken map[string]bool) string {
	slug := func(text string) string {
		words := strings.FieldsFunc(strings.ToLower(strings.ReplaceAll(text, "'", "")), func(r rune) bool { return r == '_' || !uci.IsName(string(r)) })
		joined := strings.Join(words, "_")
		return strings.TrimRight(joined[:min(len(joined), maxFeedName)], "_")
	}
	base := cmp.Or(slug(title), slug(origin.ReachOf(address).Host), "source")
	name := base
	for n := 2; s.nameTaken(name) || alsoTaken[name]; n++ {
		name = base + "_" + strconv.Itoa(n)
	}
	return name
}

// addFeeds also turns prefetching on, unless the owner has turned it off.
func (s *settings) addFeeds(ctx context.Context, added ...prefetch.Feed) error {
	var sections []uci.NewSection
	if !s.Prefetch.On && !s.PrefetchOff && !s.Disabled {
		sections = append(sections, uci.NewSection{Type: "prefetch", Name: "prefetch", Options: []uci.Change{{Name: "window", Values: []string{s.Prefetch.Window.String()}}}})
	}
	for _, f := range added {
		section := uci.NewSection{Type: "feed", Name: f.Name}
		set := func(when bool, name, value string) {
			if when {
				section.Options = append(section.Options, uci.Change{Name: name, Values: []string{value}})
			}
		}
		set(true, "url", f.URL)
		set(f.Kind != sources.Auto, "type", string(f.Kind))
		set(f.Home, "home", "1")
		set(f.Public, "public", "1")
		set(f.Newest != 0, "newest", strconv.Itoa(f.Newest))
		sections = append(sections, section)
	}
	return s.edit(ctx, func(before []byte) ([]byte, error) { return uci.Append(before, sections...) })
}

func (a *app) importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Add the feeds of an OPML file",
		Long: `Add the feeds of an OPML file, as podcast apps and feed readers export it. With -
as the file, it is read from standard input. Feeds that are here already are left
out, and none is asked until the next plan.`,
		Example: "  rbhorst feed import podcasts.opml", Args: needsOne("OPML file"),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	public := cmd.Flags().Bool("public", false, publicHelp)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := a.settings()
		if err != nil {
			return err
		}
		file, err := openInput(cmd, args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		list, warnings, err := syndication.ParseOPML(file)
		if err != nil {
			return fmt.Errorf("cannot import %s: %w", args[0], printableError{err})
		}
		a.warn(warnings)
		return a.importFeeds(cmd.Context(), s, list, *public)
	}
	return cmd
}

func (a *app) importFeeds(ctx context.Context, s *settings, list []syndication.Subscription, public bool) error {
	var added []prefetch.Feed
	rows, names := []feedRow{}, map[string]bool{}
	for _, sub := range list {
		if slices.ContainsFunc(s.FeedSections, func(f config.Feed) bool { return f.URL == sub.URL }) {
			continue
		}
		feed := prefetch.Feed{Name: s.newName(sub.Title, sub.URL, names), Address: sources.Address{Kind: sources.Auto, URL: sub.URL}, Public: public}
		row := rowOf(config.Feed{Feed: feed})
		row.Title, names[feed.Name] = sub.Title, true
		added, rows = append(added, feed), append(rows, row)
	}
	if len(added) > 0 {
		if err := s.addFeeds(ctx, added...); err != nil {
			return err
		}
	}
	if a.json {
		return printJSON(a.out, rows)
	}
	fmt.Fprintf(a.out, "Added %s", count(int64(len(added)), "feed"))
	if known := len(list) - len(added); known > 0 {
		fmt.Fprintf(a.out, "; %d of the file's %d were here already", known, len(list))
	}
	fmt.Fprintln(a.out, ".")
	return a.sayWhenFetched(s)
}

func openInput(cmd *cobra.Command, name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("%w: check the file's name", err)
	}
	return file, nil
}

func (a *app) warn(warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintf(a.errOut, "rbhorst: warning: %s\n", printable(warning))
	}
}
