// Package syndication reads RSS, Atom and JSON feeds with their media extensions, the
// OPML lists that name them, and the web pages that link to them. It takes them as
// publishers write them, which is often not as the standards say, and as a stream:
// memory does not grow with a feed's size.
package syndication

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"

	"rbhorst/feeds"
)

// ErrNotAFeed is wrapped by the error for a body that is something else altogether.
var ErrNotAFeed = errors.New("it is not a feed")

// Parse gives the posts of a feed as it reads them. Relative addresses start from
// base, which is nil for a local file. contentType may be empty, and body may be in gzip.
func Parse(body io.Reader, base *url.URL, contentType string, each func(feeds.Post)) (feeds.Reading, error) {
	c, err := read(body, base, contentType, each)
	if err != nil {
		return feeds.Reading{}, err
	}
	return c.reading(base), nil
}

func read(body io.Reader, base *url.URL, contentType string, each func(feeds.Post)) (*channel, error) {
	doc := open(body, contentType)
	c := &channel{each: each}
	base = webBase(base)
	switch doc.kind {
	case xmlFeed:
		readXML(doc, base, c)
	case jsonText:
		if !readJSON(doc.text, base, c) && doc.err() == nil {
			return nil, notAFeed(doc.kind)
		}
	default:
		if err := doc.err(); err != nil {
			return nil, err
		}
		return nil, notAFeed(doc.kind)
	}
	switch err := doc.err(); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		c.whole = false
	case err != nil:
		return nil, err
	}
	c.garbled = doc.decoder.Garbled()
	return c, nil
}

func notAFeed(k kind) error {
	fix := "check the address"
	switch k {
	case webPage:
		fix = "use the address behind the page's RSS or podcast link"
	case mediaFile:
		fix = "use the address of the feed that lists it"
	case outlines:
		fix = "import it, or add its feeds one by one"
	}
	return fmt.Errorf("%w but %s; %s", ErrNotAFeed, k, fix)
}

// A channel is a feed apart from its items. They inherit what it has said by the time they are given.
type channel struct {
	details
	each    func(feeds.Post)
	movedTo string

	whole     bool // it was read to its end
	malformed bool // it could not be read beyond some point
	garbled   bool
	undated   int // items whose date made no sense
	crowded   int // items with more media than is kept
}

// posts also counts what was amiss with the item.
func (c *channel) posts(it *item) []feeds.Post {
	if it.date.value.IsZero() && it.hasDate {
		c.undated++
	}
	posts := it.posts()
	if it.crowded {
		c.crowded++
	}
	return posts
}

func (c *channel) give(posts []feeds.Post) {
	for _, post := range posts {
		post.Thumbnail = cmp.Or(post.Thumbnail, c.thumbnail.value)
		post.Author = cmp.Or(post.Author, c.author.value)
		if where := cmp.Or(post.Place, c.place.value); where != nil {
			post.Place = new(*where)
		}
		c.each(post)
	}
}

// reading takes the addresses that the feed is known by, as many name their own as their new one.
func (c *channel) reading(known ...*url.URL) feeds.Reading {
	reading := feeds.Reading{Title: c.title.value}
	warn := func(applies bool, text string) {
		if applies {
			reading.Warnings = append(reading.Warnings, text)
		}
	}
	moved := c.movedTo != ""
	for _, address := range known {
		moved = moved && !sameFeed(address, c.movedTo)
	}
	warn(c.malformed, "the feed is not valid JSON; only the items before the fault were read")
	warn(!c.whole && !c.malformed, "the feed is cut off; only the items before the cut were read")
	warn(c.garbled, "the feed is in an encoding that is not built in, so its titles cannot be shown")
	warn(moved, "the feed says that it has moved; get its new address from the publisher")
	warn(c.undated > 0, fmt.Sprintf("the date of %s is unreadable or ambiguous, and was left out", items(c.undated)))
	warn(c.crowded > 0, fmt.Sprintf("only the first media files of %s were read, as there are too many", items(c.crowded)))
	return reading
}

func sameFeed(address *url.URL, other string) bool {
	if address = webBase(address); address == nil {
		return false
	}
	_, one, _ := strings.Cut(address.String(), "://")
	_, other, _ = strings.Cut(other, "://")
	return strings.EqualFold(strings.TrimSuffix(one, "/"), strings.TrimSuffix(other, "/"))
}

func items(count int) string {
	if count == 1 {
		return "1 item"
	}
	return fmt.Sprintf("%d items", count)
}
