package rules

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"rbhorst/cache/internal/byterange"
)

// An Exchange is a request and the head of the origin's reply.
type Exchange struct {
	Request      http.Header
	TokenRemoved bool // a host rule took something out of the key

	Status int
	Reply  http.Header
	Length int64 // of the reply's body; -1 if unknown

	Asked, Received time.Time
}

// Describe returns the entry that the reply belongs to and which of its bytes
// the reply holds. It does not say that they may be stored: see Storable.
func (x Exchange) Describe() (*Entry, byterange.Span, error) {
	e := &Entry{Status: x.Status, Length: x.Length, Validator: strongValidator(x.Reply, x.Received), Gated: x.Gates()}
	span := byterange.Whole(x.Length)
	if x.Status == http.StatusPartialContent {
		var ok bool
		span, e.Length, ok = byterange.ParseContentRange(x.Reply.Get("Content-Range"))
		if !ok || x.Length >= 0 && x.Length != span.Len() {
			return nil, span, errors.New("the reply does not say which bytes of the file it holds")
		}
		e.Status = http.StatusOK
	} else if part, length, ok := byterange.ParseContentRange(x.Reply.Get("Content-Range")); ok && part != byterange.Whole(length) {
		return nil, span, errors.New("the reply passes for the whole file, but says that it is a part")
	}
	return e.Renewed(x), span, nil
}

// Storable returns nil if the bytes that Describe found may be stored and
// could be used again, or else the reason.
func (x Exchange) Storable(e *Entry, span byterange.Span) error {
	if err := x.Shareable(); err != nil {
		return err
	}
	told := cacheControl(x.Reply)
	_, expires := x.Reply["Expires"]
	_, trailers := x.Reply["Trailer"]
	switch {
	case x.Status == http.StatusNotModified, x.Status == http.StatusRequestedRangeNotSatisfiable,
		x.Status == http.StatusPreconditionFailed:
		return errors.New("the reply answers only this request's conditions")
	case !cacheableByDefault(x.Status) && !expires && !told.has("public", "max-age", "s-maxage"):
		return errors.New("the origin gives no lifetime for this status")
	case told.has("must-understand") && http.StatusText(x.Status) == "":
		return errors.New("the origin allows only caches that know this status to store it")
	case trailers:
		return errors.New("the reply has trailers")
	case e.Gated && !e.Joinable():
		return errors.New("the file needs a login or a token, and has no strong validator to check it by")
	case span != byterange.Whole(e.Length) && !e.Joinable():
		return errors.New("the reply is part of a file that has no strong validator")
	case e.InitialAge >= e.Lifetime && !e.hasValidators() && !e.Live: // a manifest is kept to be read
		return errors.New("the origin gives neither a lifetime nor a validator")
	}
	return nil
}

// Shareable returns nil unless the reply is meant for its request alone.
func (x Exchange) Shareable() error {
	told := cacheControl(x.Reply)
	switch {
	case told.has("no-store"), NoStore(x.Request):
		return errors.New("the file is marked no-store")
	case told.has("private"):
		return errors.New("the origin marks the file private")
	case x.Request["Authorization"] != nil && !told.has("public", "s-maxage", "must-revalidate"):
		return errors.New("the file needs a login and is not marked public")
	case slices.Contains(listItems(x.Reply, "Vary"), "*"):
		return errors.New("the origin varies the file on every request")
	}
	return nil
}

// NoStore reports whether a request forbids storing its reply.
func NoStore(request http.Header) bool { return cacheControl(request).has("no-store") }

// ForOriginOnly reports whether a request has a condition that only the origin
// can judge, or a header that makes some servers answer for another URL.
func ForOriginOnly(request http.Header) bool {
	return slices.ContainsFunc([]string{
		"If-Match", "If-Unmodified-Since",
		"X-Forwarded-Host", "X-Host", "X-Original-Url", "X-Rewrite-Url", "X-Http-Method-Override",
	}, func(name string) bool { return request[name] != nil })
}

// Supersedes reports whether a reply that was not stored shows that e is no
// longer what the origin gives to everyone.
func (x Exchange) Supersedes(e *Entry) bool {
	if hasCredentials(x.Request) || x.TokenRemoved || e.Gated {
		return false
	}
	switch x.Status {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusGone:
		return true
	case http.StatusOK, http.StatusPartialContent:
		offered, _, err := x.Describe()
		return err != nil || !e.SameVersion(offered) || !NoStore(x.Request) && x.Shareable() != nil
	}
	return false
}

// Gates reports whether the reply may depend on who asked.
func (x Exchange) Gates() bool {
	return x.TokenRemoved || hasCredentials(x.Request) && !cacheControl(x.Reply).has("public")
}

func hasCredentials(request http.Header) bool {
	for name := range request {
		// Media servers invent their own: X-Plex-Token, X-Emby-Authorization.
		for _, hint := range [...]string{"Cookie", "Auth", "Token", "Api-Key", "Apikey"} {
			if strings.Contains(name, hint) && name != "Proxy-Authorization" {
				return true
			}
		}
	}
	return false
}

// Renewed returns e with the headers and the age of a newer reply for the same
// version (RFC 9111, sections 3.2 and 4.3.4).
func (e *Entry) Renewed(x Exchange) *Entry {
	renewed := *e
	renewed.Header = make(http.Header, len(x.Reply))
	maps.Copy(renewed.Header, e.Header)
	renewed.Header["Date"] = []string{x.Received.UTC().Format(http.TimeFormat)}
	for name, values := range EndToEnd(x.Reply) {
		if e.Header == nil || name != "Content-Encoding" && name != "Etag" {
			renewed.Header[name] = values
		}
	}
	for _, name := range OfOneBody() {
		if e.Header == nil && x.Status != http.StatusPartialContent && x.Reply[name] != nil {
			renewed.Header[name] = x.Reply[name]
		}
	}
	if x.Reply["Set-Cookie"] != nil { // without, that obsolete header is one like any other
		delete(renewed.Header, "Set-Cookie2")
	}
	renewed.Gated = e.Gated || x.Gates()
	personal := cacheControl(x.Reply).fieldsNamedBy("no-cache")
	maps.DeleteFunc(renewed.Header, func(name string, _ []string) bool {
		return neverReplayed(name) || slices.Contains(personal, name) || renewed.Gated && !describesContent(name)
	})
	renewed.Variant = renewed.VariantOf(x.Request)
	renewed.Received = x.Received
	renewed.InitialAge = initialAge(x.Reply, x.Asked, x.Received)
	renewed.Lifetime = lifetime(e.Status, renewed.Header, x.Received)
	renewed.Invalid, renewed.Rescued = false, false
	return &renewed
}

// EndToEnd returns a reply's headers without those that describe its
// connection or the framing of its body.
func EndToEnd(reply http.Header) http.Header {
	kept := maps.Clone(reply)
	for _, name := range listItems(reply, "Connection") {
		kept.Del(name)
	}
	for _, name := range [...]string{
		"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
		"Content-Length",
	} {
		delete(kept, name)
	}
	for _, name := range OfOneBody() {
		delete(kept, name)
	}
	return kept
}

// OfOneBody returns the headers that are true only of the very bytes that they came with.
func OfOneBody() [3]string { return [...]string{"Content-Range", "Content-Md5", "Content-Digest"} }

func neverReplayed(name string) bool {
	switch name {
	case "Set-Cookie", "Authentication-Info", "Age":
		return true
	}
	return false
}

// describesContent lists all that is kept of a gated reply's headers. Any
// other might speak of the person who asked.
func describesContent(name string) bool {
	switch name {
	case "Accept-Ranges", "Cache-Control", "Content-Encoding", "Content-Language", "Content-Type",
		"Date", "Etag", "Expires", "Last-Modified", "Vary":
		return true
	}
	return false
}

func (d directives) fieldsNamedBy(name string) []string {
	argument, _ := d.argument(name)
	var fields []string
	for field := range strings.SplitSeq(argument, ",") {
		fields = append(fields, http.CanonicalHeaderKey(strings.TrimSpace(field)))
	}
	return fields
}

// cacheableByDefault is the list in RFC 9110, section 15.1.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}
