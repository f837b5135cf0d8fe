package lab

import (
	"context"
	"net/http"
	"slices"

	"golang.org/x/time/rate"
)

const throttleStep = 16 << 10

// Throttled makes an origin slow: all its replies together get so many bytes a second.
func Throttled(handler http.Handler, bytesPerSecond int) http.Handler {
	limiter := rate.NewLimiter(rate.Limit(bytesPerSecond), 2*throttleStep)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler.ServeHTTP(throttledWriter{w, r.Context(), limiter}, r)
	})
}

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
