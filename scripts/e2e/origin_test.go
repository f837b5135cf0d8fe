package e2e

import (
	"context"
	"net/http"
	"testing"

	"rbhorst/scripts/lab"
)

// interrupted is a reply's writer that calls then, once, after some bytes of body.
type interrupted struct {
	http.ResponseWriter
	after int
	then  func()
}

func (w *interrupted) Write(p []byte) (int, error) {
	if w.then == nil || len(p) <= w.after {
		w.after -= len(p)
		return w.ResponseWriter.Write(p)
	}
	n, _ := w.ResponseWriter.Write(p[:w.after])
	http.NewResponseController(w.ResponseWriter).Flush()
	w.then()
	w.then = nil
	rest, err := w.ResponseWriter.Write(p[n:])
	return n + rest, err
}

func cutAfter(w http.ResponseWriter, n int) http.ResponseWriter {
	return &interrupted{w, n, func() { panic(http.ErrAbortHandler) }}
}

// pausing serves a file, but stops after n bytes until resume is called.
func pausing(t *testing.T, f lab.File, n int) (handler http.HandlerFunc, resume func()) {
	resumed, resume := context.WithCancel(t.Context())
	return func(w http.ResponseWriter, r *http.Request) {
		f.ServeHTTP(&interrupted{w, n, func() { <-resumed.Done() }}, r)
	}, resume
}
