package syndication

import (
	"cmp"
	"net/url"
	"path"
	"strings"

	"rbhorst/feeds"
)

const (
	maxType  = 100
	hlsType  = "application/vnd.apple.mpegurl"
	dashType = "application/dash+xml"
)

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
	implied := typeByExtension(cmp.Or(address, reference))
	o := offer{File: feeds.File{URL: address, Type: declared}}
	switch {
	case reference == "":
	case strings.Contains(declared+implied, "bittorrent"), strings.HasPrefix(strings.ToLower(reference), "magnet:"):
		o.nature = torrent
	case medium == "image", strings.HasPrefix(cmp.Or(implied, declared), "image/"):
		o.nature = picture
	case strings.Contains(declared, "html"), strings.Contains(declared+implied, "shockwave"),
		!isMediaType(implied) && playerService(address) != "":
		o.nature = player
	case isMediaType(declared):
		o.nature = playable
	case isMediaType(implied):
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

func isMediaType(kind string) bool {
	switch kind {
	case hlsType, dashType, "application/x-mpegurl", "application/mpegurl", "application/mp4", "application/ogg":
		return true
	}
	return strings.HasPrefix(kind, "video/") || strings.HasPrefix(kind, "audio/")
}

// typeByExtension does not ask package mime, whose answers depend on the machine's files.
func typeByExtension(address string) string {
	if end := strings.IndexAny(address, "?#"); end >= 0 {
		address = address[:end]
	}
	if _, rest, absolute := strings.Cut(address, "://"); absolute {
		_, address, _ = strings.Cut(rest, "/") // ".mov" also ends host names
	}
	switch extension := strings.ToLower(strings.TrimPrefix(path.Ext(address), ".")); extension {
	case "mp4", "m4v":
		return "video/mp4"
	case "webm":
		return "video/webm"
	case "mov":
		return "video/quicktime"
	case "mkv":
		return "video/x-matroska"
	case "ogv":
		return "video/ogg"
	case "mpg", "mpeg":
		return "video/mpeg"
	case "avi", "wmv", "flv", "3gp":
		return "video/x-" + extension
	case "mp3":
		return "audio/mpeg"
	case "m4a", "m4b":
		return "audio/mp4"
	case "ogg", "oga", "opus":
		return "audio/ogg"
	case "aac", "flac", "wav":
		return "audio/" + extension
	case "m3u8":
		return hlsType
	case "mpd":
		return dashType
	case "jpg", "jpeg", "png", "gif", "webp", "avif", "svg":
		return "image/" + extension
	case "torrent":
		return "application/x-bittorrent"
	case "swf":
		return "application/x-shockwave-flash"
	}
	return ""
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
