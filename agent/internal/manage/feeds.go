package manage

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"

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

// A Feed is a feed section, and how its last reading went.
type Feed struct {
	prefetch.FeedStatus
	Type    sources.Kind `json:"type"`
	URL     string       `json:"url"` // without what may be secret
	Home    bool         `json:"home"`
	Public  bool         `json:"public"`
	Push    int64        `json:"push_budget_bytes,omitempty"`
	Enabled bool         `json:"enabled"`
}

func describe(f config.Feed) Feed {
	return Feed{FeedStatus: prefetch.FeedStatus{Name: f.Name}, Type: f.Kind, URL: Redacted(f.URL), Home: f.Home, Public: f.Public, Push: f.Push, Enabled: !f.Off}
}

// Feeds returns the feed sections, each with what is known of it.
func Feeds(sections []config.Feed, known []prefetch.FeedStatus) []Feed {
	list := []Feed{}
	for _, section := range sections {
		feed := describe(section)
		if i := slices.IndexFunc(known, func(s prefetch.FeedStatus) bool { return s.Name == feed.Name }); i >= 0 {
			feed.FeedStatus = known[i]
		}
		list = append(list, feed)
	}
	return list
}

// Redacted leaves out the parts of an address where private feeds have their tokens.
func Redacted(address string) string {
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

// FindFeed returns the index of the section that the owner means by a name or an address.
func (e *Editor) FindFeed(which string) (int, error) {
	var names []string
	for _, f := range e.FeedSections {
		names = append(names, f.Name)
	}
	i := slices.Index(names, which)
	if i < 0 {
		i = slices.IndexFunc(e.FeedSections, func(f config.Feed) bool { return f.URL == which })
	}
	if guess, near := spelling.Closest(which, names); i < 0 && near {
		return i, fmt.Errorf("there is no feed %q: did you mean '%s'?", Redacted(which), guess)
	} else if i < 0 {
		return i, fmt.Errorf("there is no feed %q: see 'rbhorst feed ls'", Redacted(which))
	}
	return i, nil
}

// FeedEnv returns the same way to a feed as the agent has. Without a name it has no login.
func (e *Editor) FeedEnv(name, address string) (feeds.Env, error) {
	tokens := feeds.Vault(noTokens{})
	if name != "" {
		tokens = vault.For(e.StateDir, name)
	}
	devices, err := network.Read()
	dialer := &origin.Dialer{Internal: func(addr netip.Addr) bool { return devices.Internal(addr, e.Intercept.Devices) }}
	return dialer.FeedEnv(origin.ReachOf(address), tokens, e.Version), err
}

// noTokens is the vault of a feed that has no name yet.
type noTokens struct{}

func (noTokens) Load() ([]byte, error) { return nil, nil }
func (noTokens) Save([]byte) error     { return errors.New("add the feed first, with 'rbhorst feed add'") }

// LogInFeed logs a feed in to its service, or in again.
func (e *Editor) LogInFeed(ctx context.Context, which string, owner feeds.Prompter) (Feed, error) {
	i, err := e.FindFeed(which)
	if err != nil {
		return Feed{}, err
	}
	return describe(e.FeedSections[i]), e.logIn(ctx, e.FeedSections[i].Feed, owner)
}

func (e *Editor) logIn(ctx context.Context, feed prefetch.Feed, owner feeds.Prompter) error {
	env, err := e.FeedEnv(feed.Name, feed.URL)
	if err != nil {
		return err
	}
	return sources.Login(ctx, env, feed.Address, owner)
}

// RemoveFeed removes a feed's section and its login.
func (e *Editor) RemoveFeed(ctx context.Context, which string) (Feed, error) {
	i, err := e.FindFeed(which)
	if err != nil {
		return Feed{}, err
	}
	feed := e.FeedSections[i]
	if err := e.edit(ctx, func(before []byte) ([]byte, error) { return uci.Remove(before, "feed", i) }); err != nil {
		return Feed{}, err
	}
	return describe(feed), e.logOut(ctx, feed.Feed)
}

func (e *Editor) logOut(ctx context.Context, feed prefetch.Feed) error {
	env, err := e.FeedEnv(feed.Name, feed.URL)
	if err == nil {
		err = sources.Logout(ctx, env)
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		e.Say("warning: " + err.Error())
	}
	return vault.For(e.StateDir, feed.Name).Remove()
}
