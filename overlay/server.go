package overlay

import (
	"cmp"
	"context"
	"crypto/hmac"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"rbhorst/cache"
	"rbhorst/overlay/internal/lookup"
)

// sendTimeout frees an upload's slot from an asker who has stopped reading.
const sendTimeout = 15 * time.Second

func (n *neighbourhood) serve(ctx context.Context) {
	var serving sync.WaitGroup
	defer serving.Wait()
	for {
		conn, err := n.port.Accept(ctx)
		if err != nil {
			return
		}
		serving.Go(func() { n.serveConnection(ctx, conn) })
	}
}

func (n *neighbourhood) serveConnection(ctx context.Context, conn *quic.Conn) {
	defer hangUp(conn)
	defer context.AfterFunc(ctx, func() { hangUp(conn) })()
	a := n.uploads.admit(conn)
	if a == nil {
		return
	}
	defer n.uploads.dismiss(a)

	h := handler{n, a}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+titlesPath+"{key}", h.aboutTitle(1, h.holding))
	mux.HandleFunc("GET "+titlesPath+"{key}"+holdersSuffix, h.aboutTitle(1, h.otherHolders))
	mux.HandleFunc("GET "+titlesPath+"{key}"+bytesSuffix, h.aboutTitle(0, h.bytes))
	mux.HandleFunc("GET "+watchedPath, h.watchedList)
	mux.HandleFunc("GET "+locationPath, h.location)
	mux.HandleFunc("GET "+indexPath, h.index)
	mux.HandleFunc("GET "+cellPath, h.statement)
	server := &http3.Server{MaxHeaderBytes: maxHead, ReadHeaderTimeout: askTimeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n.Admits(a.id) && a.limits.requests.Wait(r.Context()) == nil {
			mux.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusForbidden)
		}
	})}
	_ = server.ServeQUICConn(conn) // it ends with the connection
}

// A handler answers one member.
type handler struct {
	*neighbourhood
	asker *asker
}

type titleRequest struct {
	*http.Request
	key     lookup.Key
	file    cache.File
	version cache.Version
}

// aboutTitle lets through a request whose asker knows the title's name. To any
// other, the title is not here.
func (h handler) aboutTitle(questions int, answer func(http.ResponseWriter, titleRequest) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		number, err := strconv.ParseUint(r.PathValue("key"), 16, 64)
		version, ok := parseVersion(r.URL.Query().Get("version"))
		part, partErr := strconv.ParseUint(cmp.Or(r.URL.Query().Get("part"), "0"), 16, 64)
		key := lookup.Key(number)
		name, held := h.catalog.name(key)
		known := held && hmac.Equal([]byte(r.Header.Get(proofHeader)), []byte(proveName(h.asker.conn, name)))
		switch {
		case err != nil || partErr != nil || !ok:
			w.WriteHeader(http.StatusBadRequest)
			return
		case (!known || part == 0) && !h.asker.limits.questions.AllowN(time.Now(), questions): // a stream has many parts
			w.WriteHeader(http.StatusTooManyRequests)
			return
		case !known:
			w.WriteHeader(http.StatusNotFound)
			return
		}
		err = answer(w, titleRequest{r, key, cache.File{Title: name, Part: part}, version})
		if errors.Is(err, cache.ErrNotShared) {
			h.catalog.remove(key)
		}
		if errors.Is(err, errBusy) {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else if err != nil {
			w.WriteHeader(http.StatusNotFound)
		}
	}
}

func (h handler) holding(w http.ResponseWriter, r titleRequest) error {
	if err := h.uploads.willing(h.asker); err != nil {
		return err
	}
	held, err := h.Cache.Holding(r.file, r.version)
	if err == nil {
		writeMessage(w, holdingOf(held, h.uploads.load()))
	}
	return err
}

func (h handler) otherHolders(w http.ResponseWriter, r titleRequest) error {
	_, err := h.Cache.Holding(r.file, cache.Version{})
	if err == nil {
		writeMessage(w, h.holders.closeTo(r.key, h.asker.addr, h.database))
	}
	return err
}

func (h handler) bytes(w http.ResponseWriter, r titleRequest) error {
	start, startErr := strconv.ParseInt(r.URL.Query().Get("start"), 10, 64)
	end, endErr := strconv.ParseInt(r.URL.Query().Get("end"), 10, 64)
	if err := errors.Join(startErr, endErr); err != nil {
		return err
	}
	if err := h.uploads.begin(h.asker); err != nil {
		return err
	}
	defer h.uploads.end(h.asker)
	content, err := h.Cache.Send(r.file, r.version, cache.Span{Start: start, End: end}, h.key)
	if err != nil {
		return err
	}
	defer content.Close()
	h.holders.add(r.key, h.asker.addr)
	w.Header().Set("Content-Type", "application/octet-stream")
	sent := h.uploads.send(r.Context(), h.asker, w, content)
	h.roster.update(h.roster.get(h.asker.id), func(a *about) { a.sent += sent })
	return nil
}

func (h handler) watchedList(w http.ResponseWriter, r *http.Request) {
	switch {
	case !h.config.Load().Publishes:
		w.WriteHeader(http.StatusNotFound)
	case !h.asker.limits.lists.Allow():
		w.WriteHeader(http.StatusTooManyRequests)
	case h.uploads.begin(h.asker) != nil:
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		defer h.uploads.end(h.asker)
		w.Header().Set("Content-Type", "application/json")
		h.uploads.send(r.Context(), h.asker, w, h.watched.encode())
	}
}
