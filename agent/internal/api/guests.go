package api

import (
	"context"
	"net/http"
	"net/url"

	"rbhorst/agent/internal/guest"
	"rbhorst/agent/internal/welcome"
	"rbhorst/agent/internal/wifi"
)

const (
	guestsPath = "/api/v1/guests"
	guestPath  = "/api/v1/guest"     // ?who=
	keyPath    = "/api/v1/guest/key" // ?who=
	knockPath  = "/api/v1/knock"     // ?code=
)

// Guests is everyone who is, was or asks to be one.
type Guests struct {
	WiFi    wifi.Status   `json:"wifi"`
	Guests  []guest.Guest `json:"guests"`
	Waiting []guest.Knock `json:"waiting"`
}

// An InviteRequest makes a guest.
type InviteRequest struct {
	Name string `json:"name"`
	guest.Limits
}

// An Invitation is a guest, and what to tell them.
type Invitation struct {
	guest.Guest
	SSID string `json:"ssid"`
	Link string `json:"link"` // what a QR code says
	QR   string `json:"qr_svg"`
}

func handleGuests(mux *http.ServeMux, agent Agent, desk *guest.Desk) {
	who := func(r *http.Request) string { return r.URL.Query().Get("who") }
	invitation := func(g guest.Guest, err error) (Invitation, error) {
		networks := agent.WiFi()
		if err == nil && !networks.On {
			err = guest.ErrOff
		}
		access := welcome.AccessOf(g, networks.FriendsSSID)
		return Invitation{g, access.SSID, access.Link(), access.QR}, err
	}
	mux.HandleFunc("GET "+guestsPath, answer(func(*http.Request) (all Guests, err error) {
		all.WiFi = agent.WiFi()
		all.Guests, all.Waiting, err = desk.List()
		return all, err
	}))
	mux.HandleFunc("POST "+guestsPath, answerTo(func(_ *http.Request, req InviteRequest) (Invitation, error) {
		return invitation(desk.Invite(req.Name, req.Limits))
	}))
	mux.HandleFunc("PATCH "+guestPath, answerTo(func(r *http.Request, limits guest.Limits) (guest.Guest, error) { return desk.Amend(who(r), limits) }))
	mux.HandleFunc("DELETE "+guestPath, answer(func(r *http.Request) (guest.Guest, error) { return desk.Remove(who(r)) }))
	mux.HandleFunc("GET "+keyPath, answer(func(r *http.Request) (Invitation, error) { return invitation(desk.Find(who(r))) }))
	mux.HandleFunc("DELETE "+keyPath, answer(func(r *http.Request) (guest.Guest, error) { return desk.Revoke(who(r)) }))
	mux.HandleFunc("PUT "+knockPath, answerTo(func(r *http.Request, limits guest.Limits) (guest.Guest, error) {
		return desk.Approve(r.URL.Query().Get("code"), limits)
	}))
	mux.HandleFunc("DELETE "+knockPath, answer(func(r *http.Request) (struct{}, error) { return struct{}{}, desk.Decline(r.URL.Query().Get("code")) }))
}

// Guests lists them.
func (c Client) Guests(ctx context.Context) (Guests, error) {
	return call[Guests](ctx, c, http.MethodGet, guestsPath)
}

// InviteGuest is [guest.Desk.Invite].
func (c Client) InviteGuest(ctx context.Context, req InviteRequest) (Invitation, error) {
	return callWith[Invitation](ctx, c, http.MethodPost, guestsPath, req)
}

// GuestKey is [guest.Desk.Find].
func (c Client) GuestKey(ctx context.Context, who string) (Invitation, error) {
	return call[Invitation](ctx, c, http.MethodGet, keyPath+"?who="+url.QueryEscape(who))
}

// AmendGuest is [guest.Desk.Amend].
func (c Client) AmendGuest(ctx context.Context, who string, limits guest.Limits) (guest.Guest, error) {
	return callWith[guest.Guest](ctx, c, http.MethodPatch, guestPath+"?who="+url.QueryEscape(who), limits)
}

// RevokeGuest is [guest.Desk.Revoke].
func (c Client) RevokeGuest(ctx context.Context, who string) (guest.Guest, error) {
	return call[guest.Guest](ctx, c, http.MethodDelete, keyPath+"?who="+url.QueryEscape(who))
}

// RemoveGuest is [guest.Desk.Remove].
func (c Client) RemoveGuest(ctx context.Context, who string) (guest.Guest, error) {
	return call[guest.Guest](ctx, c, http.MethodDelete, guestPath+"?who="+url.QueryEscape(who))
}

// Approve is [guest.Desk.Approve].
func (c Client) Approve(ctx context.Context, code string, limits guest.Limits) (guest.Guest, error) {
	return callWith[guest.Guest](ctx, c, http.MethodPut, knockPath+"?code="+url.QueryEscape(code), limits)
}

// Decline is [guest.Desk.Decline].
func (c Client) Decline(ctx context.Context, code string) error {
	_, err := call[struct{}](ctx, c, http.MethodDelete, knockPath+"?code="+url.QueryEscape(code))
	return err
}
