package api

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"

	"rbhorst/overlay"
)

const (
	peersPath     = "/api/v1/peers"
	peerPath      = "/api/v1/peer"     // ?who=
	banPath       = "/api/v1/peer/ban" // ?who=
	holdersPath   = "/api/v1/holders"  // ?url=
	watchedPath   = "/api/v1/watched"  // ?who=, or none for the router's own list
	entrancesPath = "/api/v1/entrances"
)

// Entrances are the addresses for an invite.
type Entrances struct {
	Own    []netip.AddrPort `json:"own"`
	Others []netip.AddrPort `json:"others"`
}

func handlePeers(mux *http.ServeMux, o *overlay.Overlay) {
	identify := func(r *http.Request) (overlay.Peer, error) { return o.Identify(r.URL.Query().Get("who")) }
	ban := answer(func(r *http.Request) (overlay.Peer, error) {
		peer, err := identify(r)
		if err != nil {
			return peer, err
		}
		return o.Ban(peer.ID, r.Method == http.MethodPut)
	})
	mux.HandleFunc("GET "+peersPath, answer(func(r *http.Request) ([]overlay.Peer, error) { return o.Peers(r.Context()) }))
	mux.HandleFunc("GET "+peerPath, answer(identify))
	mux.HandleFunc("PUT "+banPath, ban)
	mux.HandleFunc("DELETE "+banPath, ban)
	mux.HandleFunc("GET "+holdersPath, answer(func(r *http.Request) ([]overlay.Peer, error) {
		return o.Holders(r.Context(), r.URL.Query().Get("url"))
	}))
	mux.HandleFunc("GET "+watchedPath, answer(func(r *http.Request) ([]overlay.Watched, error) {
		if r.URL.Query().Get("who") == "" {
			return o.Watched()
		}
		peer, err := identify(r)
		if err != nil {
			return nil, err
		}
		return o.WatchedBy(r.Context(), peer.ID)
	}))
	mux.HandleFunc("GET "+entrancesPath, answer(func(*http.Request) (e Entrances, _ error) {
		e.Own, e.Others = o.Entrances()
		return e, nil
	}))
}

// Peers is [overlay.Overlay.Peers].
func (c Client) Peers(ctx context.Context) ([]overlay.Peer, error) {
	return call[[]overlay.Peer](ctx, c, http.MethodGet, peersPath)
}

// Identify is [overlay.Overlay.Identify].
func (c Client) Identify(ctx context.Context, who string) (overlay.Peer, error) {
	return call[overlay.Peer](ctx, c, http.MethodGet, peerPath+"?who="+url.QueryEscape(who))
}

// Ban is [overlay.Overlay.Ban].
func (c Client) Ban(ctx context.Context, who string, banned bool) (overlay.Peer, error) {
	method := http.MethodDelete
	if banned {
		method = http.MethodPut
	}
	return call[overlay.Peer](ctx, c, method, banPath+"?who="+url.QueryEscape(who))
}

// Holders is [overlay.Overlay.Holders].
func (c Client) Holders(ctx context.Context, location string) ([]overlay.Peer, error) {
	return call[[]overlay.Peer](ctx, c, http.MethodGet, holdersPath+"?url="+url.QueryEscape(location))
}

// Watched returns a member's list, or for "" the router's own.
func (c Client) Watched(ctx context.Context, who string) ([]overlay.Watched, error) {
	return call[[]overlay.Watched](ctx, c, http.MethodGet, watchedPath+"?who="+url.QueryEscape(who))
}

// Entrances is [overlay.Overlay.Entrances].
func (c Client) Entrances(ctx context.Context) (Entrances, error) {
	return call[Entrances](ctx, c, http.MethodGet, entrancesPath)
}
