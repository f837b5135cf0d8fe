package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/store"
)

const maxRedirects = 10

var errLive = errors.New("it is a live playlist, which changes every few seconds")

// A Job is a file to fetch.
type Job struct {
	URL    string
	Header http.Header
	Local  bool // as in Request
	Pin    bool

	// Origin returns the Source for the URL, and for each that it redirects to.
	Origin func(*Request) Source
	// Progress, if set, is told often how many bytes are stored. The total is -1
	// while it is unknown.
	Progress func(stored, total int64)
}

// Fetch stores a whole file, of any type, under the URL that its redirects end
// at. It returns when the file is on the disk, or with the reason why it is not.
func (c *Cache) Fetch(ctx context.Context, job Job) (Title, error) {
	first, err := url.Parse(job.URL)
	if err != nil || first.Host == "" || first.Scheme != "http" && first.Scheme != "https" {
		return Title{}, errors.New("not a web address: it must start with http:// or https://")
	}
	if first.User != nil {
		return Title{}, errors.New("files behind a password are not cached: leave out the part before the @")
	}

	var partial *store.Object // what the last try left
	defer func() { release(partial) }()
	for futile, reached := 0, int64(0); ; {
		reply, err := c.follow(ctx, job, first)
		if err != nil {
			return Title{}, err
		}
		v := reply.viewer
		if partial != nil {
			carryOver(partial, v.object)
			partial.Release()
		}
		partial = v.object
		partial.Retain()
		err = v.fetchAll(job)
		if futile++; v.rest.Start-reached >= minProgress {
			futile, reached = 0, v.rest.Start
		}
		reply.Close()

		// A signed URL may have expired, and the first one gives out another.
		_, refused := errors.AsType[statusError](err)
		if again := refused || errors.Is(err, errChanged); !again || futile >= maxFutile {
			return titleOf(store.Listing{Object: partial, Stored: v.rest.Start, Used: c.now(), Pinned: partial.Pinned()}), err
		}
	}
}

// follow returns the reply at the end of a URL's redirects, if it is stored.
func (c *Cache) follow(ctx context.Context, job Job, u *url.URL) (*Reply, error) {
	for hop := range maxRedirects + 1 {
		req := &Request{Method: http.MethodGet, Scheme: u.Scheme, Host: u.Host, Target: u.RequestURI(), Header: job.Header, Local: job.Local}
		req.Origin = job.Origin(req)
		x, err := c.begin(req)
		if err != nil {
			return nil, err
		}
		if x.fetching = true; hop > 0 {
			x.alias = job.URL
		}
		reply, err := x.serve(ctx)
		if err != nil {
			return nil, err
		}
		if reply.Status == http.StatusOK && reply.viewer != nil {
			return reply, nil
		}
		reply.Close()

		location := reply.Header.Get("Location")
		if reply.Status/100 != 3 || location == "" {
			return nil, cmp.Or[error](reply.refusal, statusError(reply.Status))
		}
		if u, err = u.Parse(location); err != nil || u.Scheme != "http" && u.Scheme != "https" {
			return nil, fmt.Errorf("the origin redirects to %q, which is not a web address", location)
		}
	}
	return nil, fmt.Errorf("the origin redirects more than %d times", maxRedirects)
}

func (v *viewer) fetchAll(job Job) error {
	ctx, stop := context.WithCancel(v.ctx)
	defer stop()
	v.ctx = ctx
	v.progress = func() {
		if v.alone || v.unsaved {
			stop() // the bytes would go nowhere
		} else if job.Progress != nil {
			job.Progress(v.rest.Start, v.object.Entry().Length)
		}
	}
	_, err := v.writeTo(io.Discard)
	switch {
	case errors.Is(v.saveErr, store.ErrFull):
		return errNoRoom
	case v.unsaved || v.alone:
		return cmp.Or(v.saveErr, err, errors.New("the origin stopped allowing the file to be stored"))
	case err != nil:
		return err
	case v.object.Entry().Live:
		return errLive
	}
	if v.seat != nil && !v.seat.swarm.digestHolds(v.ctx) {
		return cmp.Or(v.ctx.Err(), errRetracted)
	}
	if job.Pin {
		if err := v.object.Pin(true); err != nil {
			return err
		}
	}
	return v.store.Sync()
}

// carryOver moves the start of a file to the object for its newly signed URL.
// Only the query may differ, or one origin could put bytes under another's name.
func carryOver(from, to *store.Object) {
	oldPath, _, _ := strings.Cut(from.Entry().URL, "?")
	newPath, _, _ := strings.Cut(to.Entry().URL, "?")
	if from == to || from.Complete() {
		return
	}
	// A neighbour's signature holds for one URL only.
	if oldPath == newPath && from.Signers(byterange.Whole(-1)) == nil && from.Entry().SameVersion(to.Entry()) && (to.Entry().Gated || !from.Entry().Gated) {
		stored, buffer := &storedReader{object: from}, make([]byte, readSize)
		for {
			n, err := stored.Read(buffer)
			if err != nil || to.Write(buffer[:n], stored.offset-int64(n)) != nil {
				break
			}
		}
		to.Seal(to.StoredUntil(byterange.Whole(to.Entry().Length)))
	}
	from.Discard()
}
