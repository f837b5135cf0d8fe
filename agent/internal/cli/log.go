package cli

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"
)

// maxLogLines is how many lines a minute may have. On a router the log is a small
// ring in memory, which every service shares.
const maxLogLines = 100

// newLogger logs to errOut. For a service manager, which adds its own times and
// takes all of standard error for errors, routine lines go to out.
func newLogger(out, errOut io.Writer, service bool, zone *time.Location) *slog.Logger {
	options := &slog.HandlerOptions{ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		switch {
		case attr.Key != slog.TimeKey:
			return attr
		case service:
			return slog.Attr{}
		}
		return slog.Time(attr.Key, attr.Value.Time().In(zone))
	}}
	if !service {
		out = errOut
	}
	return slog.New(logHandler{slog.NewTextHandler(out, options), slog.NewTextHandler(errOut, options), &logBudget{}})
}

type logHandler struct {
	routine, trouble slog.Handler
	budget           *logBudget
}

func (h logHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.routine.Enabled(ctx, level)
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.routine.WithAttrs(attrs), h.trouble.WithAttrs(attrs), h.budget}
}

func (h logHandler) WithGroup(name string) slog.Handler {
	return logHandler{h.routine.WithGroup(name), h.trouble.WithGroup(name), h.budget}
}

func (h logHandler) Handle(ctx context.Context, r slog.Record) error {
	switch line := h.budget.next(); {
	case line > maxLogLines:
		return nil
	case line == maxLogLines:
		r = slog.NewRecord(r.Time, slog.LevelWarn, "too many lines; the rest of this minute's are dropped", 0)
	}
	if r.Level >= slog.LevelWarn {
		return h.trouble.Handle(ctx, r)
	}
	return h.routine.Handle(ctx, r)
}

type logBudget struct {
	mu    sync.Mutex
	since time.Time
	lines int
}

// next returns the number that a line would have in the current minute.
func (b *logBudget) next() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.since) >= time.Minute {
		b.since, b.lines = time.Now(), 0
	}
	b.lines++
	return b.lines
}
