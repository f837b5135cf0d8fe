package library

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"slices"
	"strings"

	"rbhorst/cache"
	"rbhorst/cache/durable"
)

const (
	// shelf is a folder on the cache disk, with a file for each card and each thumbnail.
	shelf      = "rbhorst-library"
	cardSuffix = ".json"

	// maxThumbnail allows for a podcast's artwork, which its episodes share.
	maxThumbnail = 2 << 20
)

// A card is what is kept of an item.
type card struct {
	Item
	Name string `json:"name"` // of its copy in the cache, in hexadecimal
}

func isHex(text string) bool { return text != "" && strings.Trim(text, "0123456789abcdef") == "" }

// onShelf works in the shelf's folder.
func (l *Library) onShelf(work func(*os.Root) error) error {
	folder, err := l.cache.Folder()
	if err != nil {
		return err
	}
	dir, err := folder.OpenRoot(shelf)
	if errors.Is(err, os.ErrNotExist) {
		_ = folder.Mkdir(shelf, 0o700) // or opening fails again
		dir, err = folder.OpenRoot(shelf)
	}
	if err != nil {
		return err
	}
	defer dir.Close()
	return work(dir)
}

func (l *Library) read(id string) (c card, err error) {
	if !isHex(id) {
		return c, ErrUnknown
	}
	err = l.onShelf(func(dir *os.Root) (err error) {
		if c, err = durable.ReadJSON[card](dir, id+cardSuffix); err == nil && c.ID != id {
			err = ErrUnknown
		}
		return err
	})
	return c, err
}

func (l *Library) write(c card) error {
	return l.onShelf(func(dir *os.Root) error { return durable.WriteJSON(dir, c.ID+cardSuffix, c) })
}

// discard leaves the thumbnail to the next listing, for other cards may have it too.
func (l *Library) discard(c card) {
	_ = l.onShelf(func(dir *os.Root) error { return dir.Remove(c.ID + cardSuffix) }) // a listing passes over it
}

// current returns the cards whose titles are still stored, and clears away all else.
func (l *Library) current() (cards []card, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	err = l.onShelf(func(dir *os.Root) error {
		folder, err := dir.Open(".")
		if err != nil {
			return err
		}
		defer folder.Close()
		files, err := folder.Readdirnames(-1)
		wanted := map[string]bool{}
		for _, file := range files {
			id, isCard := strings.CutSuffix(file, cardSuffix)
			if !isCard {
				continue
			}
			c, err := l.check(dir, id)
			if _, unreadable := errors.AsType[*os.PathError](err); unreadable {
				return err
			} else if err == nil && !wanted[c.Name] {
				cards, wanted[file], wanted[c.Name], wanted[path.Base(c.Thumbnail)] = append(cards, c), true, true, true
			}
		}
		for _, file := range slices.DeleteFunc(files, func(file string) bool { return wanted[file] }) {
			_ = dir.Remove(file) // or the next time
		}
		return err
	})
	return cards, err
}

// check fails with a [os.PathError] if the disk does, and otherwise for a card that is to go.
func (l *Library) check(dir *os.Root, id string) (card, error) {
	c, err := durable.ReadJSON[card](dir, id+cardSuffix)
	if err != nil {
		return c, err
	}
	name, err := nameFrom(c.Name)
	if err != nil {
		return c, err
	}
	switch c.Pinned, err = l.cache.Pinned(name); {
	case err == nil && c.Reason == Pinned && !c.Pinned:
		return c, ErrUnknown
	case err != nil && !errors.Is(err, cache.ErrNotStored):
		return c, &os.PathError{Op: "read", Path: "the cache", Err: err}
	}
	return c, err
}

// Illustrate gives a card a thumbnail. source tells it from others, and open is called only
// if it is not here yet.
func (l *Library) Illustrate(id, source string, open func() (io.ReadCloser, error)) error {
	file := fmt.Sprintf("%.12x", sha256.Sum256([]byte(source)))
	image, err := l.thumbnail(file)
	if err != nil {
		if image, err = readImage(open); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c, err := l.read(id)
	if err == nil {
		err = l.onShelf(func(dir *os.Root) error {
			if _, err := dir.Stat(file); err == nil { // a listing may have cleared it away since
				return nil
			}
			return durable.Replace(dir, file, image)
		})
	}
	if err != nil {
		return err
	}
	c.Thumbnail = thumbnailsPath + file
	return l.write(c)
}

func readImage(open func() (io.ReadCloser, error)) ([]byte, error) {
	body, err := open()
	if err != nil {
		return nil, err
	}
	defer body.Close()
	var image bytes.Buffer
	if _, err := image.ReadFrom(io.LimitReader(body, maxThumbnail+1)); err != nil {
		return nil, err
	}
	// That never says SVG, which could hold a script.
	if image.Len() > maxThumbnail || !strings.HasPrefix(http.DetectContentType(image.Bytes()), "image/") {
		return nil, errors.New("a thumbnail is a JPEG, PNG, WebP or GIF of at most 2 MiB")
	}
	return image.Bytes(), nil
}

func (l *Library) thumbnail(file string) (image []byte, err error) {
	if !isHex(file) {
		return nil, ErrUnknown
	}
	err = l.onShelf(func(dir *os.Root) (err error) { image, err = dir.ReadFile(file); return err })
	return image, err
}
