package sources

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/tidy"
	"rbhorst/feeds/syndication"
)

// An unidentified source finds out its kind in its first reading.
type unidentified struct {
	env    feeds.Env
	pasted Address

	found  Address // zero until it is known
	source feeds.Source
}

// A memo is its cursor.
type memo struct {
	Of     string       `json:"of"`
	Kind   Kind         `json:"kind,omitempty"`
	URL    string       `json:"url,omitempty"` // empty if it is the pasted one, which may be a secret
	Home   bool         `json:"home,omitempty"`
	Cursor feeds.Cursor `json:"cursor,omitempty"`
}

func (u *unidentified) Read(ctx context.Context, cursor feeds.Cursor, each func(feeds.Post)) (feeds.Reading, error) {
	in, err := parse(u.pasted.URL)
	if err != nil {
		return feeds.Reading{}, err
	}
	of := tidy.Digest(fmt.Sprint(u.pasted.URL, u.pasted.Home))
	var last memo
	if json.Unmarshal(cursor, &last) != nil || last.Of != of {
		last = memo{}
	}
	if u.source == nil {
		u.recall(last)
	}
	reading, err := u.read(ctx, in, last.Cursor, each)
	if u.source == nil {
		return reading, err
	}
	next := memo{Of: of, Kind: u.found.Kind, URL: u.found.URL, Home: u.found.Home, Cursor: reading.Cursor}
	if next.Cursor == nil && err != nil {
		next.Cursor = last.Cursor
	}
	switch {
	case next.URL == u.pasted.URL:
		next.URL = ""
	case next.Kind == Feed && in.page != nil && (in.page.User != nil || in.page.RawQuery != ""):
		// The feed of a page behind a key may hold that key, so a restart looks it up again.
		next.Kind, next.URL = "", ""
	}
	text, unfit := json.Marshal(next)
	reading.Cursor = text
	if err == nil {
		err = unfit
	}
	return reading, err
}

func (u *unidentified) recall(last memo) {
	address := Address{last.Kind, last.URL, last.Home}
	if address.URL == "" {
		address.URL = u.pasted.URL
	}
	if service, err := serviceAt(u.env, address); err == nil {
		u.found, u.source = address, service.source
	}
}

func (u *unidentified) read(ctx context.Context, in input, cursor feeds.Cursor, each func(feeds.Post)) (feeds.Reading, error) {
	if u.source != nil {
		return u.source.Read(ctx, cursor, each)
	}
	f := finder{u.env, u.pasted.Home}
	// What is probably a feed is read as one at once, which saves fetching it twice.
	if !f.home && f.certainWay(in) == nil && f.likelyWay(in) == nil {
		address := Address{Kind: Feed, URL: u.pasted.URL}
		feed := open(u.env, address)
		// Any cursor is that of a feed that was looked up. With it, the page could pass for unchanged.
		reading, err := feed.Read(ctx, nil, each)
		if err == nil {
			u.found, u.source = address, feed
			return reading, nil
		}
		_, waiting := errors.AsType[*feeds.WaitError](err)
		if waiting || !errors.Is(err, syndication.ErrNotAFeed) && !mayBeHandle(in) {
			reading.Cursor = nil // it is not a memo
			return reading, err
		}
	}
	found, err := f.find(ctx, in)
	if err != nil {
		return feeds.Reading{}, err
	}
	u.found, u.source = found.Address, open(u.env, found.Address)
	return u.source.Read(ctx, cursor, each)
}
