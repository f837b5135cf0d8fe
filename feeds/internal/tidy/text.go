package tidy

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxText  = 200 // bytes
	ellipsis = "…"
)

// Text is [Line] for a name, or for a post's text, of which the start will do as a title.
func Text(s string) string { return Line(s, maxText) }

// Line returns s as one line of at most limit bytes, without what a terminal would obey.
// One replacement character stands for a run that is unreadable, and an ellipsis for what is cut.
func Line(s string, limit int) string {
	var line strings.Builder
	var last rune
	spaced := false
	for _, r := range s {
		switch {
		case unicode.IsSpace(r):
			spaced = line.Len() > 0
		case isControl(r), r == utf8.RuneError && last == r && !spaced:
		default:
			if spaced {
				line.WriteByte(' ')
			}
			line.WriteRune(r)
			last, spaced = r, false
		}
		if line.Len() > limit {
			start := strings.ToValidUTF8(line.String()[:limit-len(ellipsis)], "")
			return strings.TrimSuffix(start, " ") + ellipsis
		}
	}
	return line.String()
}

// isControl includes the characters that turn the direction of what is printed after them.
func isControl(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }
