// Package config reads the configuration file; docs/configuration.md describes
// it. A mistake is reported with its file, its line and its likely fix.
package config

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"

	"rbhorst/agent/internal/guest"
	"rbhorst/agent/internal/https"
	"rbhorst/agent/internal/intercept"
	"rbhorst/agent/internal/prefetch"
	"rbhorst/agent/internal/wifi"
	"rbhorst/agent/internal/wifi/mesh"
	"rbhorst/cache"
	"rbhorst/overlay"
	"rbhorst/overlay/policy"
)

const (
	// DefaultFile is read if it exists and no other is named.
	DefaultFile = "/etc/config/rbhorst"

	// TurnedOff explains a Config that is Disabled.
	TurnedOff = "rbhorst is turned off: set 'option enabled 1' in the agent section, and reload"

	// TrustAll in place of a router's ID trusts every member.
	TrustAll = "all"

	maxFile = 1 << 20
)

// Config is a whole, valid configuration.
type Config struct {
	File     string // empty for the built-in defaults
	Warnings []string

	Disabled  bool // every feature is off
	StateDir  string
	Socket    string
	Cache     cache.Config
	Parents   []string // host:port, in order
	Intercept intercept.Config
	Proxy     Proxy

	Web      Web
	HasWeb   bool // its section is there, on or off
	HTTPS    https.Config
	HTTPSOff bool // its section is there, and turned off

	Overlay    overlay.Config
	OverlayOff bool // as HTTPSOff
	Cell       []string
	Mesh       mesh.Config
	HasMesh    bool // as HasWeb

	Prefetch    prefetch.Config
	PrefetchOff bool // as HTTPSOff
	// FeedSections are all of them, those that are turned off too.
	FeedSections []Feed

	WiFi    wifi.Config
	HasWiFi bool // as HasWeb
	Guests  guest.Config
}

// Proxy configures the ordinary proxy.
type Proxy struct {
	Listen []string       // host:port; off without any
	Allow  []netip.Prefix // clients, besides the router itself
}

// blank returns what an empty file says.
func blank(file string) *Config {
	return &Config{
		File: file, Prefetch: prefetch.Defaults(), WiFi: wifi.Defaults(), Guests: guest.Defaults(), Web: Web{Library: true},
		Overlay: overlay.Config{Port: overlay.DefaultPort, Database: overlay.DefaultDatabase, MapPort: true, Nearest: policy.DefaultNearest},
	}
}

// A User is whom the agent runs for, which decides its default folders.
type User struct {
	Root                       bool
	Home, CacheHome, StateHome string
}

// CurrentUser describes this process's user.
func CurrentUser() User {
	u := User{Root: os.Geteuid() == 0, CacheHome: os.Getenv("XDG_CACHE_HOME"), StateHome: os.Getenv("XDG_STATE_HOME")}
	if u.Home, _ = os.UserHomeDir(); u.Home == "" {
		u.Home = "."
	}
	if !filepath.IsAbs(u.CacheHome) {
		u.CacheHome = filepath.Join(u.Home, ".cache")
	}
	if !filepath.IsAbs(u.StateHome) {
		u.StateHome = filepath.Join(u.Home, ".local", "state")
	}
	return u
}

// Load reads the named file. With no name it reads DefaultFile, or if there is
// none gives the built-in defaults: a proxy and the page on loopback, which need no root.
func Load(file string, user User) (*Config, error) {
	optional := file == ""
	if optional {
		file = DefaultFile
	}
	raw, err := readFile(file)
	switch {
	case optional && errors.Is(err, os.ErrNotExist):
		return builtIn(user), nil
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist: check the path after --config", file)
	case err != nil:
		return nil, fmt.Errorf("cannot read the configuration: %w: name a readable file with --config", err)
	}
	return Parse(file, raw, user)
}

func readFile(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(raw) > maxFile {
		return nil, fmt.Errorf("%s is over 1 MiB", name)
	}
	return raw, err
}

func builtIn(user User) *Config {
	c := blank("")
	c.StateDir, c.Cache.Dir = filepath.Join(user.StateHome, "rbhorst"), filepath.Join(user.CacheHome, "rbhorst")
	c.Proxy.Listen, c.Web.Listen = []string{"127.0.0.1:3128"}, []string{"127.0.0.1:" + WebPort}
	c.fillIn(user)
	return c
}

func (c *Config) fillIn(user User) {
	if c.Disabled {
		c.Cache.Dir, c.Intercept, c.Proxy, c.Overlay.Secret, c.WiFi.On = "", intercept.Config{}, Proxy{}, overlay.Secret{}, false
		c.Web.Listen, c.HTTPS, c.Mesh.On = nil, https.Config{}, false
	}
	c.fillInPrefetch()
	if c.StateDir == "" {
		if c.StateDir = "/etc/rbhorst"; !user.Root {
			c.StateDir = filepath.Join(user.StateHome, "rbhorst")
		}
	}
	if c.Socket == "" {
		c.Socket = filepath.Join(c.StateDir, "control.sock")
	}
	if c.Intercept.Port == 0 {
		c.Intercept.Port = intercept.DefaultPort
	}
}

// Outdated reports whether the file now says something else.
func (c *Config) Outdated(user User) bool {
	now, err := Load(c.File, user)
	if err == nil {
		now.Warnings = c.Warnings // they carry line numbers
	}
	return err != nil || !reflect.DeepEqual(c, now)
}

// Source names where the configuration came from.
func (c *Config) Source() string {
	if c.File == "" {
		return "built-in defaults"
	}
	return c.File
}
