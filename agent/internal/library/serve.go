package library

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"rbhorst/cache"
)

const (
	// Prefix begins every path of the library's.
	Prefix = "/library/"

	titlesPath     = Prefix + "titles/"
	thumbnailsPath = Prefix + "thumbnails/"
	// entryName, with an extension, is a title's own file. A stream's others lie beside it.
	entryName = "play"
)

// A Viewer is who is asking.
type Viewer struct {
	Owner bool
	Local bool // on the router itself
	// Login is what its player has given, and is to give for each title too; or nil.
	Login *url.Userinfo
}

// Handler serves the titles, their thumbnails, the podcast feeds and the playlist.
func (l *Library) Handler(viewerOf func(*http.Request) Viewer, isFeed func(name string) bool) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+titlesPath+"{id}/{file}", func(w http.ResponseWriter, r *http.Request) { l.play(w, r, viewerOf(r)) })
	mux.HandleFunc("GET "+thumbnailsPath+"{file}", l.serveThumbnail)
	listing := func(contentType string, write func(listing) string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if feed := r.URL.Query().Get("feed"); feed != "" && !isFeed(feed) {
				http.Error(w, "the router has no source of that name: its page lists the podcasts' addresses", http.StatusNotFound)
			} else {
				l.serveListing(w, r, viewerOf(r), contentType, write)
			}
		}
	}
	mux.HandleFunc("GET "+Prefix+"playlist.m3u", listing("audio/x-mpegurl", playlist))
	mux.HandleFunc("GET "+Prefix+"podcast.xml", listing("application/rss+xml", podcast))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !l.cache.Status().Online { // a player must not take a title for gone
			http.Error(w, errOffline.Error(), http.StatusServiceUnavailable)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (l *Library) play(w http.ResponseWriter, r *http.Request, viewer Viewer) {
	showing := cache.Showing{
		File: r.PathValue("file"), Method: r.Method, Header: r.Header, Owner: viewer.Owner || viewer.Local, Glance: r.URL.Query().Has(cache.GlanceParam),
	}
	if strings.HasPrefix(showing.File, entryName) {
		showing.File = ""
	}
	var reply *cache.Reply
	var err error
	if showing.Title, err = l.find(r.PathValue("id"), viewer.Owner); err == nil {
		reply, err = l.cache.Show(r.Context(), showing)
	}
	if errors.Is(err, ErrUnknown) || errors.Is(err, cache.ErrNotStored) {
		http.Error(w, ErrUnknown.Error(), http.StatusNotFound)
		return
	} else if err != nil {
		http.Error(w, "this title cannot be played: "+err.Error(), http.StatusConflict)
		return
	}
	defer reply.Close()

	// No other header of the origin's is passed on: here it would speak for the router.
	for _, name := range [...]string{"Content-Range", "Content-Encoding", "Etag", "Last-Modified"} {
		if reply.Header[name] != nil {
			w.Header()[name] = reply.Header[name]
		}
	}
	confine(w.Header(), reply.Header.Get("Content-Type"))
	w.Header().Set("Accept-Ranges", "bytes")
	if reply.Status != http.StatusNotModified {
		w.Header().Set("Content-Length", strconv.FormatInt(reply.Length, 10))
	}
	if w.WriteHeader(reply.Status); r.Method != http.MethodHead {
		_, _ = reply.WriteTo(w) // the length shows a reply that is cut short
	}
}

// confine sets the type of a stored file, and keeps it from running as a page of ours.
func confine(header http.Header, contentType string) {
	kind, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	family, format, _ := strings.Cut(strings.TrimSpace(kind), "/")
	plain := format != "" && strings.Trim(format, "abcdefghijklmnopqrstuvwxyz0123456789.-") == ""
	const nothingRuns = "default-src 'none'; media-src 'self'"
	header.Set("Content-Security-Policy", nothingRuns+"; sandbox")
	switch {
	case plain && (family == "video" || family == "audio" || format == "vnd.apple.mpegurl"):
		header.Set("Content-Security-Policy", nothingRuns) // a browser's own player does not work in a sandbox
	case kind == "application/dash+xml", kind == "text/vtt":
	default:
		kind = "application/octet-stream"
		header.Set("Content-Disposition", "attachment")
	}
	header.Set("Content-Type", kind)
}

func (l *Library) serveThumbnail(w http.ResponseWriter, r *http.Request) {
	image, err := l.thumbnail(r.PathValue("file"))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", http.DetectContentType(image))
	w.Header().Set("Cache-Control", "private, max-age=604800")
	_, _ = w.Write(image) // only the client can fail
}
