package overlay

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"slices"

	"rbhorst/cache"
)

var errNotPublishing = errors.New("lists of watched titles are exchanged only among those who publish theirs: " +
	"set 'option publish_watched 1' in the overlay section, and 'option publish 1' for each host that may be listed")

// A Location is a point on the globe, in degrees.
type Location struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

func (o *Overlay) publishing() (*neighbourhood, error) {
	n, err := o.joined()
	if err == nil && !n.config.Load().Publishes {
		return nil, errNotPublishing
	}
	return n, err
}

// Publishing returns nil if the router exchanges lists, or else why it does not.
func (o *Overlay) Publishing() error {
	_, err := o.publishing()
	return err
}

// Viewed adds a public title to the router's list, if the owner publishes one and the
// title's host, or what vouches for it, allows that.
func (o *Overlay) Viewed(url string, size int64, voucher Voucher) {
	if n, err := o.publishing(); err == nil && len(url) <= maxListedURL {
		n.watched.note(view{URL: url, Size: size, Voucher: voucher})
	}
}

// ForgetWatched empties the router's list, whether or not it is published just now.
func (o *Overlay) ForgetWatched() error {
	if n := o.current.Load(); n != nil {
		n.watched.forget()
	}
	folder, err := o.env.Cache.Folder()
	if err == nil {
		err = folder.Remove(watchedFile)
	}
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// Watched returns the list that this router publishes.
func (o *Overlay) Watched() ([]Watched, error) {
	n, err := o.publishing()
	if err != nil {
		return nil, err
	}
	return n.watched.list(), nil
}

// WatchedBy returns a member's list. Its URLs are that member's word, and nothing more.
func (o *Overlay) WatchedBy(ctx context.Context, id ID) (list []Watched, err error) {
	err = o.askPublisher(ctx, id, watchedPath, func(r io.Reader) (err error) {
		list, err = readWatched(r)
		return err
	})
	if errors.Is(err, refusal(http.StatusNotFound)) {
		err = errors.New("that router's owner has not chosen to publish a list")
	}
	return list, err
}

// LocationOf returns where a member says that it is.
func (o *Overlay) LocationOf(ctx context.Context, id ID) (at Location, err error) {
	err = o.askPublisher(ctx, id, locationPath, func(r io.Reader) (err error) {
		at, err = readLocation(r)
		return err
	})
	return at, err
}

func readLocation(r io.Reader) (Location, error) {
	at, err := readMessage[Location](r, maxLocation)
	if math.Abs(at.Latitude) > 90 || math.Abs(at.Longitude) > 180 {
		return Location{}, errMalformed
	}
	return at, err
}

func (o *Overlay) askPublisher(ctx context.Context, id ID, path string, read func(io.Reader) error) error {
	n, err := o.publishing()
	if err != nil {
		return err
	}
	from, err := n.reachAgain(ctx, id)
	if err == nil {
		_, err = n.ask(ctx, from, path, nil, read)
	}
	return err
}

// Providers returns the members that announce a title, however far they are.
func (o *Overlay) Providers(ctx context.Context, url string) (ids []ID, err error) {
	n, err := o.publishing()
	if err != nil {
		return nil, err
	}
	name, ok := cache.NameOf(url)
	if !ok {
		return nil, errNotWeb
	}
	s := &search{neighbourhood: n, file: cache.File{Title: name}}
	s.run(ctx)
	for _, p := range s.met {
		if !slices.Contains(ids, p.id) {
			ids = append(ids, p.id)
		}
	}
	return ids, ctx.Err()
}

// location is rounded to about a kilometre, which is all that a ranking needs.
func (h handler) location(w http.ResponseWriter, _ *http.Request) {
	config := h.config.Load()
	if !config.Publishes || config.Location == nil {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	writeMessage(w, Location{math.Round(config.Location.Latitude*100) / 100, math.Round(config.Location.Longitude*100) / 100})
}
