package playlist

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

var errTooLong = fmt.Errorf("it is longer than %d MiB", MaxSize>>20)

// open undoes compression and UTF-16, and tells DASH from HLS by how the text
// begins.
func open(body io.Reader, contentEncoding string) (text *bufio.Reader, isXML bool, err error) {
	switch strings.ToLower(strings.TrimSpace(contentEncoding)) {
	case "", "identity":
	case "gzip", "x-gzip":
		if body, err = gzip.NewReader(body); err != nil {
			return nil, false, unreadable(err)
		}
	default:
		return nil, false, errors.New("it is compressed with something other than gzip")
	}
	text = bufio.NewReader(&bounded{body: body})
	start, err := peek(text)
	if order := utf16Order(start); order != nil && err == nil {
		var wide []byte
		if wide, err = io.ReadAll(text); err == nil {
			text.Reset(bytes.NewReader(fromUTF16(wide, order)))
			start, err = peek(text)
		}
	}
	if err != nil {
		return nil, false, err
	}
	first := bytes.TrimLeftFunc(start, isBlank)
	if len(first) == 0 && len(start) < text.Size() {
		return nil, false, errors.New("it is empty")
	}
	isXML = bytes.HasPrefix(first, []byte("<"))
	if !isXML && !bytes.Contains(first, []byte("#EXT")) {
		return nil, false, errNotPlaylist
	}
	_, err = text.Discard(len(start) - len(first))
	return text, isXML, err
}

func peek(text *bufio.Reader) ([]byte, error) {
	start, err := text.Peek(text.Size())
	if isEnd(err) {
		return start, nil
	}
	return start, err
}

func isEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // a wrapped one is a broken transfer
}

// bounded fails beyond MaxSize, where a limited reader would pass off the
// start of a playlist as all of it.
type bounded struct {
	body io.Reader
	read int
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.body.Read(p[:min(len(p), MaxSize+1-b.read)])
	if b.read += n; b.read > MaxSize {
		return 0, errTooLong
	}
	if err != nil && !isEnd(err) {
		err = unreadable(err)
	}
	return n, err
}

func unreadable(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return fmt.Errorf("it could not be read: %w", err)
}

func isBlank(r rune) bool { return r <= ' ' || r == '\ufeff' || r > '~' && unicode.IsSpace(r) }

func trim(s string) string { return strings.TrimFunc(s, isBlank) }

// utf16Order needs no byte order mark, as both formats begin in ASCII.
func utf16Order(start []byte) binary.ByteOrder {
	switch {
	case len(start) < 2:
	case start[0] == 0xff && start[1] == 0xfe, start[0] != 0 && start[1] == 0:
		return binary.LittleEndian
	case start[0] == 0xfe && start[1] == 0xff, start[0] == 0 && start[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(wide []byte, order binary.ByteOrder) []byte {
	text := make([]byte, 0, len(wide)/2)
	for ; len(wide) >= 2; wide = wide[2:] {
		r := rune(order.Uint16(wide))
		if utf16.IsSurrogate(r) && len(wide) >= 4 {
			wide = wide[2:]
			r = utf16.DecodeRune(r, rune(order.Uint16(wide)))
		}
		text = utf8.AppendRune(text, r)
	}
	return text
}

// xmlToUTF8 converts Latin-1 and Windows-1252. The tables of other encodings
// would swell the binary for the sake of titles and labels, so their letters
// become U+FFFD, which is refused only within a URL.
func xmlToUTF8(text []byte) []byte {
	if utf8.Valid(text) {
		return text
	}
	declaration, _, _ := bytes.Cut(text[:min(len(text), 200)], []byte(">"))
	_, name, _ := strings.Cut(strings.ToLower(string(declaration)), "encoding")
	name = strings.TrimLeft(name, `= "'`)
	switch name = name[:max(0, strings.IndexAny(name, `"'`))]; name {
	case "", "utf-8", "us-ascii", "iso-8859-1", "iso8859-1", "latin1", "latin-1", "windows-1252", "cp1252":
	default:
		return bytes.ToValidUTF8(text, []byte("\ufffd"))
	}
	from0x80 := []rune("€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ")
	converted := make([]byte, 0, len(text)+len(text)/8)
	for _, c := range text {
		r := rune(c)
		if c >= 0x80 && c < 0xa0 {
			r = from0x80[c-0x80]
		}
		converted = utf8.AppendRune(converted, r)
	}
	return converted
}
