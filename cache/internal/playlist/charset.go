package playlist

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A recoder turns a text into UTF-8 as it is read, so that neither form is held whole.
type recoder struct {
	next    func() (rune, error)
	buffer  [utf8.UTFMax]byte
	pending []byte
}

func (r *recoder) ReadByte() (byte, error) {
	if len(r.pending) == 0 {
		letter, err := r.next()
		if err != nil {
			return 0, err
		}
		r.pending = utf8.AppendRune(r.buffer[:0], letter)
	}
	c := r.pending[0]
	r.pending = r.pending[1:]
	return c, nil
}

func (r *recoder) Read(p []byte) (n int, err error) {
	for ; n < len(p); n++ {
		if p[n], err = r.ReadByte(); err != nil {
			break
		}
	}
	return n, err
}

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

func fromUTF16(wide *bufio.Reader, order binary.ByteOrder) *recoder {
	unit := func() (rune, error) {
		pair, err := wide.Peek(2)
		if err != nil {
			return 0, err
		}
		_, err = wide.Discard(2)
		return rune(order.Uint16(pair)), err
	}
	return &recoder{next: func() (rune, error) {
		first, err := unit()
		if !utf16.IsSurrogate(first) {
			return first, err
		}
		second, err := unit()
		return utf16.DecodeRune(first, second), err
	}}
}

// fromXML takes what is not UTF-8 for Windows-1252, which includes Latin-1, unless
// the text declares another encoding. The tables of those would swell the binary
// for the sake of titles and labels, so their letters become U+FFFD, which is
// refused only within a URL.
func fromXML(text *bufio.Reader) (*recoder, error) {
	start, err := peek(text)
	western := declaresWestern(start)
	from0x80 := []rune("€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ")
	return &recoder{next: func() (rune, error) {
		letter, size, err := text.ReadRune()
		if letter != utf8.RuneError || size != 1 || !western {
			return letter, err
		}
		_ = text.UnreadRune() // one has just been read
		c, err := text.ReadByte()
		if c >= 0x80 && c < 0xa0 {
			return from0x80[c-0x80], err
		}
		return rune(c), err
	}}, err
}

func declaresWestern(start []byte) bool {
	declaration, _, _ := bytes.Cut(start[:min(len(start), 200)], []byte(">"))
	_, name, _ := strings.Cut(strings.ToLower(string(declaration)), "encoding")
	name = strings.TrimLeft(name, `= "'`)
	switch name[:max(0, strings.IndexAny(name, `"'`))] {
	case "", "utf-8", "us-ascii", "iso-8859-1", "iso8859-1", "latin1", "latin-1", "windows-1252", "cp1252":
		return true
	}
	return false
}
