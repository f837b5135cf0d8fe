package syndication

import (
	"cmp"
	"strings"

	"rbhorst/feeds/syndication/internal/dates"
)

// An xmlItem is an item, and what is known only while it is being read.
type xmlItem struct {
	item
	groups              int   // how many media:group elements have begun
	alternate           offer // the attributes of the podcast:alternateEnclosure that is open
	hasSource           bool  // it has had a playable source; further ones are mirrors
	widest              int   // of the thumbnails
	latitude, longitude string
}

func (it *xmlItem) finish() *item {
	it.place.offer(place(it.latitude+" "+it.longitude), lastResort)
	return &it.item
}

// channelElement takes an element outside the items. Like the other methods of its
// kind, it reports whether it is done with it, rather than wanting its children.
func (r *xmlReader) channelElement(e element) bool {
	c, parent := r.channel, r.parent().name
	switch {
	case parent == "image" && e.name == "url":
		c.thumbnail.offer(resolve(e.base, r.text(e)), lastResort)
	case e.name == "itunes:new-feed-url":
		c.movedTo = subscribable(e.base, r.text(e))
	case !isFeed(parent):
		return false
	case e.name == "logo", e.name == "icon":
		c.thumbnail.offer(resolve(e.base, r.text(e)), lastResort)
	case e.name == "description", e.name == "subtitle", e.name == "itunes:summary":
		r.text(e)
	case e.name == "link":
		address := e.Get("href")
		if address == "" {
			address = r.text(e)
		}
		// A local file has no address of its own for relative ones to start from.
		if rel := e.Get("rel"); r.base == nil && (rel == "" || rel == "self" || rel == "alternate") {
			r.base = rebase(nil, address)
		}
	default:
		return r.detail(e, &c.details)
	}
	return true
}

// detail takes the elements that a feed and an item have in common.
func (r *xmlReader) detail(e element, d *details) bool {
	switch e.name {
	case "title":
		if e.Get("type") == "text" {
			d.title.offer(line(r.text(e)), first)
		} else {
			d.title.offer(plain(r.text(e)), first)
		}
	case "itunes:title", "dc:title", "media:title":
		d.title.offer(plain(r.text(e)), second)
	case "itunes:author", "dc:creator":
		d.author.offer(person(r.text(e)), first)
	case "author":
		d.author.offer(person(authorName(r.text(e))), second)
	case "media:credit":
		d.author.offer(person(r.text(e)), lastResort)
	case "itunes:image", "podcast:image":
		d.thumbnail.offer(resolve(e.base, cmp.Or(e.Get("href"), e.Get("url"))), second)
	case "podcast:location":
		// Where it was made says more about its audience than what it is about.
		if strings.EqualFold(e.Get("rel"), "creator") {
			d.place.offer(place(e.Get("geo")), first)
		}
		d.place.offer(place(e.Get("geo")), second)
	case "georss:point":
		d.place.offer(place(r.text(e)), second)
	default:
		return false
	}
	return true
}

// authorName returns what is in an Atom author's name element, or all of an RSS author.
func authorName(author string) string {
	for rest := author; ; {
		tag, after, found := strings.Cut(rest, ">")
		if !found {
			break
		}
		if tag = strings.ToLower(tag); strings.HasSuffix(tag, "name") && !strings.Contains(tag, "</") {
			name, _, _ := strings.Cut(after, "</")
			return name
		}
		rest = after
	}
	if strings.Contains(author, "</") && strings.HasPrefix(author, "<") {
		return ""
	}
	return author
}

func (r *xmlReader) itemElement(e element) bool {
	// Words as common as "title" mean something else within another element, such as
	// Atom's source. The rest count at any depth, in case something was left open.
	distinct := strings.Contains(e.name, ":") || e.name == "enclosure" || e.name == "guid" || e.name == "pubdate"
	if !distinct && !r.inItem() {
		return false
	}
	it := r.item
	switch e.name {
	case "guid":
		id := r.text(e)
		it.id.offer(id, first)
		if !strings.EqualFold(e.Get("ispermalink"), "false") {
			it.page.offer(resolve(nil, id), lastResort)
		}
	case "id":
		it.id.offer(r.text(e), second)
	case "link":
		r.link(e)
	case "pubdate", "published", "issued":
		it.setDate(r.text(e), first)
	case "dc:date", "dc:issued", "dc:created", "created":
		it.setDate(r.text(e), second)
	case "updated", "modified", "dc:modified":
		it.setDate(r.text(e), lastResort)
	case "description", "summary", "content", "content:encoded", "itunes:summary", "media:description":
		if source := e.Get("src"); source != "" {
			it.addOffer(judge(e.base, source, e.Get("type"), ""))
		}
		it.addBody(r.text(e), e.base)
	case "itunes:duration":
		it.duration = cmp.Or(it.duration, dates.Duration(r.text(e)))
	case "geo:lat":
		it.latitude = r.text(e)
	case "geo:long":
		it.longitude = r.text(e)
	default:
		return r.mediaElement(e) || r.detail(e, &it.details)
	}
	return true
}

func (r *xmlReader) link(e element) {
	address := e.Get("href")
	if address == "" {
		r.item.page.offer(resolve(e.base, r.text(e)), first)
		return
	}
	o := judge(e.base, address, e.Get("type"), "")
	o.Size, _ = number(e.Get("length"))
	switch strings.TrimPrefix(strings.ToLower(e.Get("rel")), "http://www.iana.org/assignments/relation/") {
	case "enclosure":
		r.item.addOffer(o)
	case "", "alternate":
		if o.nature == playable && e.Get("type") != "" {
			o.role = loose
			r.item.addOffer(o)
		} else {
			r.item.page.offer(resolve(e.base, address), second)
		}
	}
}
