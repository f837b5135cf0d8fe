package overlay

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"rbhorst/cache"
	"rbhorst/overlay/internal/lookup"
	"rbhorst/overlay/internal/meet"
)

// What members ask each other over HTTP/3.
const (
	titlesPath    = "/v1/titles/"
	bytesSuffix   = "/bytes"
	holdersSuffix = "/holders"
	watchedPath   = "/v1/watched"
	locationPath  = "/v1/location"
	indexPath     = "/v1/index"
	cellPath      = "/v1/cell"

	proofHeader = "Rbhorst-Proof"
)

// The largest that each message may be.
const (
	maxHead     = 2 << 10
	maxHolding  = 32 << 10
	maxHolders  = 2 << 10
	maxWatched  = 512 << 10
	maxLocation = 256
	maxIndex    = 48 << 10
	maxCell     = 48 << 10
)

var errMalformed = errors.New("the router's answer makes no sense")

func titlePath(key lookup.Key, suffix string, file cache.File, version cache.Version) string {
	query := url.Values{}
	if file.Part != 0 {
		query.Set("part", fmt.Sprintf("%016x", file.Part))
	}
	if version != (cache.Version{}) {
		query.Set("version", hex.EncodeToString(version[:]))
	}
	return fmt.Sprintf("%s%016x%s?%s", titlesPath, uint64(key), suffix, query.Encode())
}

// proveName shows that the asker knows a title's name. The proof holds for one
// connection, so a router that only pretends to have the title learns nothing
// that it could ask others with.
func proveName(conn *quic.Conn, name cache.Name) string {
	state := conn.ConnectionState().TLS
	binding, _ := state.ExportKeyingMaterial("EXPORTER-rbhorst-title", nil, sha256.Size) // TLS 1.3 always can
	mac := hmac.New(sha256.New, name[:])
	mac.Write(binding)
	return hex.EncodeToString(mac.Sum(nil))
}

func parseVersion(text string) (cache.Version, bool) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(cache.Version{}) {
		return cache.Version{}, text == ""
	}
	return cache.Version(raw), true
}

// A holding is a cache.Holding as it travels.
type holding struct {
	Version     string       `json:"version"`
	Blocks      [][2]int64   `json:"blocks"`
	Parts       uint32       `json:"parts,omitempty"`
	Load        float64      `json:"load"`
	Description *description `json:"description,omitempty"`
}

type description struct {
	Length    int64       `json:"length"`
	Validator string      `json:"validator"`
	Header    http.Header `json:"header"`
	Age       uint32      `json:"age_seconds"`
	Lifetime  uint32      `json:"lifetime_seconds"`
}

func holdingOf(h cache.Holding, load float64) holding {
	sent := holding{Version: hex.EncodeToString(h.Version[:]), Blocks: [][2]int64{}, Parts: uint32(h.Parts), Load: load}
	for _, run := range h.Blocks {
		sent.Blocks = append(sent.Blocks, [2]int64{run.Start, run.End})
	}
	if d := h.Description; d != nil {
		sent.Description = &description{d.Length, d.Validator, d.Header, uint32(d.Age / time.Second), uint32(d.Lifetime / time.Second)}
	}
	return sent
}

func readHolding(r io.Reader) (h cache.Holding, load float64, err error) {
	sent, err := readMessage[holding](r, maxHolding)
	if err != nil {
		return h, 0, err
	}
	var ok bool
	if h.Version, ok = parseVersion(sent.Version); !ok || len(sent.Blocks) > cache.MaxRuns {
		return h, 0, errMalformed
	}
	h.Parts = int(min(sent.Parts, math.MaxInt32))
	var end int64
	for _, run := range sent.Blocks {
		if run[0] < end || run[1] <= run[0] {
			return h, 0, errMalformed
		}
		h.Blocks, end = append(h.Blocks, cache.Span{Start: run[0], End: run[1]}), run[1]
	}
	if d := sent.Description; d != nil {
		h.Description = &cache.Description{
			Length: d.Length, Validator: d.Validator, Header: d.Header,
			Age: time.Duration(d.Age) * time.Second, Lifetime: time.Duration(d.Lifetime) * time.Second,
		}
	}
	return h, sent.Load, nil
}

func readHolders(r io.Reader) ([]netip.AddrPort, error) {
	addrs, err := readMessage[[]netip.AddrPort](r, maxHolders)
	return slices.DeleteFunc(addrs[:min(len(addrs), holdersPerTitle)], func(a netip.AddrPort) bool { return !meet.Usable(a) }), err
}

type message interface {
	holding | []netip.AddrPort | []Watched | Location | index | statement
}

func readMessage[T message](r io.Reader, limit int64) (message T, err error) {
	text, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err == nil && (int64(len(text)) > limit || json.Unmarshal(text, &message) != nil) {
		var none T
		return none, errMalformed
	}
	return message, err
}

func writeMessage[T message](w http.ResponseWriter, message T) {
	w.Header().Set("Content-Type", "application/json")
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(message) // only the asker can fail
}
