package api

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"rbhorst/cache"
)

const (
	maxRequest    = 1 << 20
	progressEvery = 100 * time.Millisecond
)

// An Agent does what the API offers.
type Agent interface {
	Status() Status
	Fetch(ctx context.Context, req FetchRequest, progress func(stored, size int64)) (cache.Title, error)
	Each(ctx context.Context, selection cache.Selection, action cache.Action, report func(cache.Title, []int) error) error
}

// Handler serves the API.
func Handler(agent Agent) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(agent.Status()) // only the client can fail
	})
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

// stream answers with one line of JSON for each event, as they happen.
func stream[Request FetchRequest | TitlesRequest](work func(context.Context, Request, func(Event) error) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var req Request
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
		if err != nil || json.Unmarshal(body, &req) != nil {
			http.Error(w, "the request must be a JSON object of at most 1 MiB", http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		lines := json.NewEncoder(w)
		send := func(e Event) error {
			if err := lines.Encode(e); err != nil || e.Progress == nil {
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
