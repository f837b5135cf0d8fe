// Package vimeo reads Vimeo's API with a token that the owner makes. It lists anyone's
// videos, but gives files only of the owner's own, on a paid plan.
package vimeo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/login"
	"rbhorst/feeds/internal/web"
)

// Service names Vimeo in saved credentials.
const Service = "vimeo"

const (
	site = "https://vimeo.com"
	api  = "https://api.vimeo.com"
)

// A Page is a user, a channel, a group or one video. The zero Page is the owner's feed.
type Page struct{ collection, name string }

// PageAt returns what an address at vimeo.com shows.
func PageAt(u *url.URL) (Page, error) {
	first, second := web.Segment(u, 0), web.Segment(u, 1)
	page := Page{"users", first}
	switch {
	case first == "", first == "home", first == "feed":
		return Page{}, nil
	case first == "channels", first == "groups":
		page = Page{first, second}
	case first == "video":
		page = Page{"videos", second}
	case web.IsNumber(first):
		page = Page{"videos", first}
	case first == "showcase", first == "album", first == "ondemand", first == "categories", first == "event", first == "manage":
		page.name = ""
	}
	if !web.IsName(page.name, "_-") || page.collection == "videos" && !web.IsNumber(page.name) {
		return Page{}, errors.New("that kind of Vimeo page cannot be read; paste the page of a user, a channel, a group or a video")
	}
	return page, nil
}

// URL returns the address that [PageAt] reads.
func (p Page) URL() string {
	switch p.collection {
	case "":
		return site
	case "users", "videos":
		return site + "/" + p.name
	}
	return site + p.path()
}

// Name returns the page's name in its address.
func (p Page) Name() string { return p.name }

func (p Page) path() string {
	if p == (Page{}) {
		return "/me"
	}
	return "/" + p.collection + "/" + p.name
}

// A session makes calls with the owner's token.
type session struct {
	client *web.Client
	login.Credentials
}

func (s session) call(method, path string, query url.Values) web.Call {
	return web.Call{
		Method: method, URL: api + path, Query: query, Token: s.Access,
		Header: http.Header{"Accept": {"application/vnd.vimeo.*+json;version=3.4"}},
	}
}

func fetch[Reply any](ctx context.Context, s session, path string, query url.Values, reply *Reply) error {
	err := web.Fetch(ctx, s.client, s.call(http.MethodGet, path, query), reply)
	switch web.Status(err) {
	case http.StatusUnauthorized:
		return s.Dead()
	case http.StatusForbidden:
		return fmt.Errorf("%w: the page is private, or the token lacks the scopes public and private", err)
	case http.StatusNotFound:
		return fmt.Errorf("%w: it has no such page; check the address", err)
	}
	return err
}

type profile struct {
	URI, Name string
	Metadata  struct {
		Connections struct {
			Following struct{ Total int }
		}
	}
}

func (s session) profile(ctx context.Context, page Page) (who profile, err error) {
	err = fetch(ctx, s, page.path(), url.Values{"fields": {"uri,name,metadata.connections.following.total"}}, &who)
	if err == nil && who.URI == "" {
		err = web.NotAPI(web.Host(api))
	}
	return who, err
}

// Login asks for a token, tries it and saves it.
func Login(ctx context.Context, env feeds.Env, p feeds.Prompter) error {
	p.Say("At https://developer.vimeo.com/apps make an app, and in it a personal access token " +
		"with the scopes public, private and video_files.")
	return login.Pasted(env, p, login.Credentials{Service: Service, Server: api}, func(c *login.Credentials) error {
		who, err := session{web.New(env), *c}.profile(ctx, Page{})
		c.Account = who.URI
		return err
	})
}

// Logout revokes a token.
func Logout(ctx context.Context, env feeds.Env, c login.Credentials) error {
	s := session{web.New(env), c}
	if err := s.client.Tell(ctx, s.call(http.MethodDelete, "/tokens", nil)); web.Status(err) != http.StatusUnauthorized {
		return err
	}
	return nil
}
