package syndication

import (
	"crypto/sha256"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"rbhorst/feeds"
	"rbhorst/feeds/syndication/internal/charset"
	"rbhorst/feeds/syndication/internal/markup"
)

const (
	maxLine = 512 // bytes of a title or an author
	maxID   = 512
)

// line makes a text fit to be printed on one line of a terminal.
func line(text string) string {
	var out strings.Builder
	var previous rune
	spaced := false
	for _, c := range text {
		if _, opaque := charset.Opaque(c); opaque {
			c = utf8.RuneError
		}
		switch {
		case unicode.IsSpace(c):
			spaced = out.Len() > 0
		case isControl(c), c == utf8.RuneError && previous == c && !spaced:
		case out.Len() > maxLine-len(" …")-utf8.UTFMax:
			return out.String() + "…"
		default:
			if spaced {
				out.WriteByte(' ')
			}
			out.WriteRune(c)
			previous, spaced = c, false
		}
	}
	return out.String()
}

// isControl includes the characters that turn the direction of what is printed after them.
func isControl(c rune) bool {
	return unicode.IsControl(c) || c >= 0x202A && c <= 0x202E || c >= 0x2066 && c <= 0x2069
}

// plain makes a line of what may be HTML. It takes out only the tags that titles are
// dressed in, as "List<T>" is meant as it stands.
func plain(html string) string {
	var out strings.Builder
	for {
		before, after, found := strings.Cut(html, "<")
		out.WriteString(before)
		if !found {
			return line(markup.Unescape(out.String()))
		}
		html = after
		end := strings.IndexAny(after, "<>")
		if end < 0 || after[end] == '<' {
			out.WriteByte('<')
			continue
		}
		name, _, _ := strings.Cut(strings.Trim(after[:end], "/"), " ")
		switch strings.TrimPrefix(strings.ToLower(name), "xhtml:") {
		case "br", "p", "div":
			out.WriteByte(' ')
			html = after[end+1:]
		case "a", "b", "i", "u", "em", "strong", "span", "font", "code", "cite", "small", "sub", "sup", "img":
			html = after[end+1:]
		default:
			out.WriteByte('<')
		}
	}
}

// person leaves out the address in "ann@example.org (Ann)" and "Ann <ann@example.org>".
func person(text string) string {
	text = plain(text)
	open := strings.IndexAny(text, "(<")
	if open < 0 || !strings.Contains(text, "@") {
		return text
	}
	outside, inside := strings.TrimSpace(text[:open]), strings.TrimSpace(strings.TrimRight(text[open+1:], ")>"))
	if outside == "" || strings.Contains(outside, "@") {
		return inside
	}
	return outside
}

// identifier returns text, or its digest if it is too long or not fit to print.
func identifier(text string) string {
	text = strings.Join(strings.Fields(text), " ")
	unfit := func(c rune) bool {
		_, opaque := charset.Opaque(c)
		return opaque || isControl(c)
	}
	if len(text) > maxID || !utf8.ValidString(text) || strings.ContainsFunc(text, unfit) {
		return digest(text)
	}
	return text
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// number reads a count, also as "1,234,567", "1.234.567" or "1234567.0".
func number(text string) (count int64, ok bool) {
	if strings.Count(text, ".") > 1 {
		text = strings.ReplaceAll(text, ".", "")
	}
	value, err := strconv.ParseFloat(strings.ReplaceAll(strings.Join(strings.Fields(text), ""), ",", ""), 64)
	if err != nil || !(value >= 0 && value < 1<<53) {
		return 0, false
	}
	return int64(value), true
}

// pixels returns 0 for what cannot be the size of a picture.
func pixels(text string) int {
	if count, _ := number(strings.TrimRight(text, "px")); count < 1<<16 {
		return int(count)
	}
	return 0
}

// place reads "geo:48.2,16.4;u=50" and "48.2 16.4". It returns nil for 0,0, which is a form left blank.
func place(text string) *feeds.Place {
	text, _, _ = strings.Cut(strings.TrimPrefix(strings.ToLower(text), "geo:"), ";")
	parts := strings.Fields(strings.ReplaceAll(text, ",", " "))
	if len(parts) != 2 && len(parts) != 3 { // the third is the altitude
		return nil
	}
	latitude, err1 := strconv.ParseFloat(parts[0], 64)
	longitude, err2 := strconv.ParseFloat(parts[1], 64)
	onGlobe := math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180
	if err1 != nil || err2 != nil || !onGlobe || latitude == 0 && longitude == 0 {
		return nil
	}
	return &feeds.Place{Latitude: latitude, Longitude: longitude}
}
