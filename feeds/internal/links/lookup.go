package links

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/tidy"
	"rbhorst/feeds/internal/web"
	"rbhorst/feeds/peertube"
)

const (
	lookupTime  = 15 * time.Second
	maxRecent   = 64
	keepAnswer  = 6 * time.Hour
	keepRefusal = 15 * time.Minute
)

// An answer is what a link led to. It is zero for one that is no video after all.
type answer struct {
	link  string
	at    time.Time
	video feeds.Post
}

func (a answer) holds(now time.Time) bool {
	age := now.Sub(a.at)
	return age >= 0 && age < keepAnswer && (a.video.Refusal == "" || age < keepRefusal)
}

func parse(link string) *url.URL {
	u := tidy.Parse(tidy.URL(link))
	if u != nil {
		u.Fragment, u.RawFragment = "", ""
	}
	return u
}

func worthAsking(link string) bool {
	u := parse(link)
	return u != nil && isVideo(u)
}

func isVideo(u *url.URL) bool {
	_, page := peertube.VideoAt(u)
	return Closed(u) == "" && (page || MediaType(u) != "")
}

// resolve returns the files or the refusal behind a link, spending budget if it must ask.
func (f *follower) resolve(ctx context.Context, link string, budget *int) feeds.Post {
	u := parse(link)
	switch {
	case u == nil:
		return feeds.Post{}
	case !isVideo(u):
		return feeds.Post{Refusal: refusal(u)}
	}
	link, now := u.String(), f.now()
	f.recent = slices.DeleteFunc(f.recent, func(a answer) bool { return !a.holds(now) })
	if i := slices.IndexFunc(f.recent, func(a answer) bool { return a.link == link }); i >= 0 {
		return f.recent[i].video
	}
	if *budget == 0 || ctx.Err() != nil {
		if kind := MediaType(u); kind != "" { // the address is all that a download needs
			return feeds.Post{Files: []feeds.File{{URL: link, Type: kind}}}
		}
		return feeds.Post{Refusal: "there were too many links to follow in one reading"}
	}
	*budget--
	video, err := f.lookUp(ctx, u)
	if err != nil {
		video = feeds.Post{Refusal: tidy.Text("its link could not be followed: " + err.Error())}
	}
	if ctx.Err() == nil {
		f.recent = append(f.recent[max(len(f.recent)+1-maxRecent, 0):], answer{link, now, video})
	}
	return video
}

func (f *follower) lookUp(ctx context.Context, u *url.URL) (feeds.Post, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTime)
	defer cancel()
	video, ok := peertube.VideoAt(u)
	if !ok {
		return f.probe(ctx, u)
	}
	post, err := video.Post(ctx, f.client)
	if errors.Is(err, web.ErrNotAPI) { // another kind of site, with addresses of that form
		return feeds.Post{}, nil
	}
	return post, err
}

// probe checks that a file is there, and is not a page that is only named like one.
func (f *follower) probe(ctx context.Context, u *url.URL) (feeds.Post, error) {
	call := web.Call{Method: http.MethodHead, URL: u.String(), Header: http.Header{"Accept": {"*/*"}}}
	header, err := f.headerOf(ctx, call)
	switch web.Status(err) {
	case http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented: // a signature may cover GET alone
		call.Method = http.MethodGet
		call.Header.Set("Range", "bytes=0-0")
		header, err = f.headerOf(ctx, call)
	}
	if err != nil || strings.Contains(header.Get("Content-Type"), "html") {
		return feeds.Post{}, err
	}
	file := feeds.File{URL: call.URL, Type: MediaType(u)}
	if file.Type != tidy.HLS && file.Type != tidy.DASH {
		size := header.Get("Content-Length")
		if _, total, partial := strings.Cut(header.Get("Content-Range"), "/"); partial {
			size = total
		}
		if n, err := strconv.ParseInt(size, 10, 64); err == nil {
			file.Size = n
		}
	}
	// A query may be a signature, meant for the post's readers alone.
	return feeds.Post{Files: []feeds.File{file}, Public: u.RawQuery == ""}, nil
}

func (f *follower) headerOf(ctx context.Context, call web.Call) (http.Header, error) {
	resp, err := f.client.Send(ctx, call)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	return resp.Header, web.Check(resp)
}
