package library

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"
)

// A listing is titles for a program to play.
type listing struct {
	site, title string // site has a scheme and no path
	items       []Item
}

// isMedia reports whether an item is for a player, and not just to download.
func (item Item) isMedia() bool {
	extensions := strings.Fields(".m3u8 .mpd .mp4 .m4v .m4a .mkv .mov .webm .mp3 .ogg .oga .ogv .opus .aac .flac .ts")
	return strings.HasPrefix(item.Type, "video/") || strings.HasPrefix(item.Type, "audio/") || slices.Contains(extensions, path.Ext(item.Path))
}

// serveListing serves all the titles, or with ?feed= one source's.
func (l *Library) serveListing(w http.ResponseWriter, r *http.Request, viewer Viewer, contentType string, write func(listing) string) {
	items, err := l.List(false)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	feed := r.URL.Query().Get("feed")
	list := listing{site: (&url.URL{Scheme: "http", User: viewer.Login, Host: r.Host}).String(), title: cmp.Or(oneLine(feed), "Library")}
	for _, item := range items {
		if item.isMedia() && (feed == "" || item.Feed == feed) {
			if list.items = append(list.items, item); feed != "" {
				list.title = cmp.Or(item.FeedTitle, list.title)
			}
		}
	}
	w.Header().Set("Content-Type", contentType+"; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; sandbox")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write([]byte(write(list))) // only the client can fail
}

func playlist(list listing) string {
	var text strings.Builder
	text.WriteString("#EXTM3U\n")
	// Players take the title from the first comma or from the last, and attributes from anywhere.
	inert := strings.NewReplacer(`"`, "”", ",", "‚").Replace
	for _, item := range list.items {
		fmt.Fprint(&text, "#EXTINF:", cmp.Or(item.Seconds, -1))
		if item.Thumbnail != "" {
			fmt.Fprintf(&text, ` tvg-logo="%s"`, list.site+item.Thumbnail)
		}
		if item.Feed != "" {
			fmt.Fprintf(&text, ` group-title="%s"`, inert(cmp.Or(item.FeedTitle, item.Feed)))
		}
		fmt.Fprintf(&text, ",%s\n%s\n", inert(item.Title), list.site+item.Path)
	}
	return text.String()
}

func podcast(list listing) string {
	var text strings.Builder
	write := func(format string, values ...string) {
		for _, value := range values {
			before, after, _ := strings.Cut(format, "%s")
			text.WriteString(before)
			_ = xml.EscapeText(&text, []byte(value)) // a builder cannot fail
			format = after
		}
		text.WriteString(format + "\n")
	}
	write(xml.Header + `<rss version="2.0" xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd"><channel>`)
	write("<title>%s</title><link>%s/</link><description>Stored on your router by rbhorst.</description><itunes:block>Yes</itunes:block>", list.title, list.site)
	if len(list.items) > 0 && list.items[0].Thumbnail != "" {
		write(`<itunes:image href="%s"/>`, list.site+list.items[0].Thumbnail)
	}
	for _, item := range list.items {
		write(`<item><title>%s</title><guid isPermaLink="false">rbhorst:%s</guid><pubDate>%s</pubDate>`,
			item.Title, item.ID, cmp.Or(item.Published, item.Added).Format(time.RFC1123Z))
		write(`<enclosure url="%s" length="%s" type="%s"/>`, list.site+item.Path, fmt.Sprint(item.Size), cmp.Or(item.Type, "application/octet-stream"))
		if item.Seconds > 0 {
			write("<itunes:duration>%s</itunes:duration>", fmt.Sprint(item.Seconds))
		}
		if item.Thumbnail != "" {
			write(`<itunes:image href="%s"/>`, list.site+item.Thumbnail)
		}
		write("</item>")
	}
	write("</channel></rss>")
	return text.String()
}
