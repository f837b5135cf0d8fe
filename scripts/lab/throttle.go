package lab

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/time/rate"
)

const throttleStep = 16 << 10

// SlowForDevices makes an origin slow, except for a router's own fetch, which it
// tells by the User-Agent. Its slow replies together get so many bytes a second.
func SlowForDevices(handler http.Handler, bytesPerSecond int) http.Handler {
	limiter := rate.NewLimiter(rate.Limit(bytesPerSecond), 2*throttleStep)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !FromRouter(r) {
			w = throttledWriter{w, r.Context(), limiter}
		}
		handler.ServeHTTP(w, r)
	})
}

// FromRouter reports whether a request is a router's own fetch.
func FromRouter(r *http.Request) bool { return strings.HasPrefix(r.UserAgent(), "rbhorst/") }

type throttledWriter struct {
	http.ResponseWriter
	ctx     context.Context
	limiter *rate.Limiter
}

func (w throttledWriter) Write(p []byte) (written int, err error) {
	for step := range slices.Chunk(p, throttleStep) {
		if err := w.limiter.WaitN(w.ctx, len(step)); err != nil {
			return written, err
		}
		n, err := w.ResponseWriter.Write(step)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
