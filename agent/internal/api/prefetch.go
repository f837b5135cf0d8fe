package api

import (
	"context"
	"net/http"
	"time"

	"rbhorst/agent/internal/prefetch"
)

const (
	planPath     = "/api/v1/plan" // POST reads the feeds first
	prefetchPath = "/api/v1/prefetch"
	feedsPath    = "/api/v1/feeds"
	historyPath  = "/api/v1/history"
)

func handlePrefetch(mux *http.ServeMux, c *prefetch.Controller) {
	plan := answer(func(r *http.Request) (prefetch.Plan, error) { return c.Plan(r.Context(), r.Method == http.MethodPost) })
	mux.HandleFunc("GET "+planPath, plan)
	mux.HandleFunc("POST "+planPath, plan)
	mux.HandleFunc("GET "+feedsPath, answer(func(*http.Request) ([]prefetch.FeedStatus, error) { return c.Feeds() }))
	mux.HandleFunc("GET "+historyPath, answer(func(*http.Request) ([]prefetch.Viewing, error) { return c.History() }))
	mux.HandleFunc("DELETE "+historyPath, answer(func(*http.Request) (struct{}, error) { return struct{}{}, c.Erase() }))
	mux.HandleFunc("POST "+prefetchPath, stream(func(ctx context.Context, _ struct{}, send func(Event) error) error {
		var last time.Time
		return c.FetchNow(ctx, func(e prefetch.Event) {
			if e.Fetched || e.Error != "" || e.Waiting || time.Since(last) >= progressEvery {
				last = time.Now()
				_ = send(Event{Prefetch: &e}) // a client that has left ends ctx
			}
		})
	}))
}

// Plan is [prefetch.Controller.Plan].
func (c Client) Plan(ctx context.Context, poll bool) (prefetch.Plan, error) {
	method := http.MethodGet
	if poll {
		method = http.MethodPost
	}
	return call[prefetch.Plan](ctx, c, method, planPath)
}

// PrefetchNow is [prefetch.Controller.FetchNow].
func (c Client) PrefetchNow(ctx context.Context, report func(prefetch.Event)) error {
	return follow(ctx, c, prefetchPath, struct{}{}, func(e Event) {
		if e.Prefetch != nil {
			report(*e.Prefetch)
		}
	})
}

// Feeds is [prefetch.Controller.Feeds].
func (c Client) Feeds(ctx context.Context) ([]prefetch.FeedStatus, error) {
	return call[[]prefetch.FeedStatus](ctx, c, http.MethodGet, feedsPath)
}

// History is [prefetch.Controller.History].
func (c Client) History(ctx context.Context) ([]prefetch.Viewing, error) {
	return call[[]prefetch.Viewing](ctx, c, http.MethodGet, historyPath)
}

// EraseHistory is [prefetch.Controller.Erase].
func (c Client) EraseHistory(ctx context.Context) error {
	_, err := call[struct{}](ctx, c, http.MethodDelete, historyPath)
	return err
}
