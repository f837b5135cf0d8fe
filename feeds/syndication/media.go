package syndication

import (
	"cmp"
	"net/url"
	"strings"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/tidy"
)

const maxType = 100

// An offer is an address that an item gives as media, which it may not be.
type offer struct {
	feeds.File
	nature    nature
	role      role
	set       string // the same for renditions of one recording, if its role is grouped
	bitrate   int64
	preferred bool
}

type nature int

const (
	other    nature = iota // a document, or a page that may lead to media
	playable               // a file or a manifest
	picture
	player
	torrent
	unreachable // media without a usable web address
)

type role int

const (
	enclosure role = iota // a recording of its own
	alternate             // a rendition of the first enclosure
	grouped               // a rendition of whatever else is in its set
	loose                 // Media RSS outside a group, which publishers use for either
)

// judge makes an offer of an address, its declared type and its Media RSS medium.
func judge(base *url.URL, reference, declared, medium string) offer {
	address, _, _ := strings.Cut(resolve(base, reference), "#")
	declared, medium = mediaType(declared), strings.ToLower(medium)
	implied := tidy.TypeOf(cmp.Or(address, reference))
	o := offer{File: feeds.File{URL: address, Type: declared}}
	switch {
	case reference == "":
	case strings.Contains(declared+implied, "bittorrent"), strings.HasPrefix(strings.ToLower(reference), "magnet:"):
		o.nature = torrent
	case medium == "image", strings.HasPrefix(cmp.Or(implied, declared), "image/"):
		o.nature = picture
	case strings.Contains(declared, "html"), strings.Contains(declared+implied, "shockwave"),
		!tidy.IsMedia(implied) && playerService(address) != "":
		o.nature = player
	case tidy.IsMedia(declared):
		o.nature = playable
	case tidy.IsMedia(implied):
		o.nature, o.Type = playable, implied
	case medium == "video", medium == "audio":
		o.nature = player
	}
	if o.nature == playable && address == "" {
		o.nature = unreachable
	}
	return o
}

// mediaType returns a type in lower case without its parameters, or "" if it is malformed.
func mediaType(text string) string {
	text, _, _ = strings.Cut(text, ";")
	text = strings.ToLower(strings.TrimSpace(text))
	if len(text) > maxType || strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return ""
	}
	return strings.Clone(text)
}

// playerService names the service at an address if it is one whose feeds never give files.
func playerService(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	host := strings.ToLower(u.Hostname())
	for _, prefix := range []string{"www.", "m.", "player."} {
		host = strings.TrimPrefix(host, prefix)
	}
	switch host {
	case "youtube.com", "youtube-nocookie.com", "youtu.be":
		return "YouTube"
	case "vimeo.com":
		return "Vimeo"
	}
	return ""
}
