package api

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"rbhorst/agent/internal/guest"
	"rbhorst/agent/internal/prefetch"
	"rbhorst/agent/internal/wifi"
	"rbhorst/cache"
	"rbhorst/overlay"
)

const (
	maxRequest    = 1 << 20
	progressEvery = 100 * time.Millisecond
)

// An Agent does what the API offers.
type Agent interface {
	Status() Status
	WiFi() wifi.Status
	ReloadNow(ctx context.Context) error
	Fetch(ctx context.Context, req FetchRequest, progress func(stored, size int64)) (cache.Title, error)
	Each(ctx context.Context, selection cache.Selection, action cache.Action, report func(cache.Title, []int) error) error
}

// Handler serves the API.
func Handler(agent Agent, neighbours *overlay.Overlay, controller *prefetch.Controller, desk *guest.Desk) http.Handler {
	mux := http.NewServeMux()
	handlePeers(mux, neighbours)
	handlePrefetch(mux, controller)
	handleGuests(mux, agent, desk)
	mux.HandleFunc("POST "+reloadPath, answer(func(r *http.Request) (struct{}, error) { return struct{}{}, agent.ReloadNow(r.Context()) }))
	mux.HandleFunc("GET "+statusPath, answer(func(*http.Request) (Status, error) { return agent.Status(), nil }))
	mux.HandleFunc("POST "+fetchPath, stream(func(ctx context.Context, req FetchRequest, send func(Event) error) error {
		var last time.Time
		title, err := agent.Fetch(ctx, req, func(stored, size int64) {
			if time.Since(last) >= progressEvery {
				last = time.Now()
				_ = send(Event{Progress: &Progress{stored, size}}) // a client that has left ends ctx
			}
		})
		if err != nil {
			return err
		}
		return send(Event{Title: &title})
	}))
	for action, path := range titlesPaths() {
		mux.HandleFunc("POST "+path, stream(func(ctx context.Context, req TitlesRequest, send func(Event) error) error {
			return agent.Each(ctx, req.URLs, action, func(t cache.Title, selectedBy []int) error {
				return send(Event{Title: &t, SelectedBy: selectedBy})
			})
		}))
	}
	return mux
}

// A failure is the body of a request that was understood, and could not be done.
type failure struct {
	Error string `json:"error"`
}

// answer replies with one JSON value.
func answer[T any](work func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		value, err := work(r)
		if err != nil {
			w.WriteHeader(http.StatusUnprocessableEntity)
			_ = json.NewEncoder(w).Encode(failure{err.Error()}) // only the client can fail
			return
		}
		_ = json.NewEncoder(w).Encode(value)
	}
}

// answerTo is answer for a request with a body.
func answerTo[Request, T any](work func(*http.Request, Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if req, ok := read[Request](w, r); ok {
			answer(func(r *http.Request) (T, error) { return work(r, req) })(w, r)
		}
	}
}

// read has answered a request that it cannot read.
func read[Request any](w http.ResponseWriter, r *http.Request) (req Request, ok bool) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if ok = err == nil && json.Unmarshal(body, &req) == nil; !ok {
		http.Error(w, "the request must be a JSON object of at most 1 MiB", http.StatusBadRequest)
	}
	return req, ok
}

// stream answers with one line of JSON for each event, as they happen.
func stream[Request request](work func(context.Context, Request, func(Event) error) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		req, ok := read[Request](w, r)
		if !ok {
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		lines := json.NewEncoder(w)
		send := func(e Event) error {
			if err := lines.Encode(e); err != nil || e.Progress == nil && e.Prefetch == nil {
				return err
			}
			return http.NewResponseController(w).Flush()
		}
		last := Event{Done: true}
		if err := work(r.Context(), req, send); err != nil {
			last = Event{Error: err.Error()}
		}
		_ = send(last) // only the client can fail
	}
}
