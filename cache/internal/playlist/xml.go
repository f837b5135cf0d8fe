package playlist

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	maxDepth      = 32
	maxAttributes = 2048
)

// openMPD reads up to the root element, and refuses a live manifest there.
func openMPD(text []byte) (*xml.Decoder, *xml.StartElement, error) {
	// The decoder gathers all of an element's attributes before the guard sees it.
	for element := range bytes.SplitSeq(text, []byte("<")) {
		if len(element) > maxAttributes && bytes.Count(element, []byte("=")) > maxAttributes {
			return nil, nil, errIntricate
		}
	}
	raw := xml.NewDecoder(bytes.NewReader(xmlToUTF8(text)))
	raw.Strict = false // for the bare ampersands in queries
	raw.CharsetReader = func(_ string, converted io.Reader) (io.Reader, error) { return converted, nil }
	decoder := xml.NewTokenDecoder(&guard{raw: raw, budget: fullBudget})
	for {
		token, err := decoder.Token()
		root, isElement := token.(xml.StartElement)
		if err != nil || isElement && root.Name.Local != "MPD" {
			return nil, nil, errNotPlaylist
		}
		if !isElement {
			continue
		}
		for _, a := range root.Attr {
			if a.Name == (xml.Name{Local: "type"}) && strings.EqualFold(trim(a.Value), "dynamic") {
				return nil, nil, errLive
			}
		}
		return decoder, &root, nil
	}
}

func readMPD(body io.Reader) (*mpd, error) {
	text, err := io.ReadAll(body)
	if err != nil {
		return nil, err
	}
	decoder, root, err := openMPD(text)
	if err != nil {
		return nil, err
	}
	var document mpd
	err = decoder.DecodeElement(&document, root)
	if _, ok := errors.AsType[*xml.SyntaxError](err); ok { // its message quotes the text
		return nil, errors.New("its XML is malformed or cut short")
	}
	return &document, err
}

// A guard charges each element what it takes once decoded, which for an empty
// one is many times its text.
type guard struct {
	raw    *xml.Decoder
	budget budget
	depth  int
}

func (g *guard) Token() (xml.Token, error) {
	token, err := g.raw.RawToken()
	if err != nil {
		line, _ := g.raw.InputPos()
		return nil, fmt.Errorf("its XML is malformed or cut short at line %d", line)
	}
	switch element := token.(type) {
	case xml.EndElement:
		g.depth--
	case xml.StartElement:
		cost := 128
		switch element.Name.Local {
		case "Period", "AdaptationSet", "Representation":
			cost = 1024
		}
		if g.depth++; g.depth > maxDepth || g.budget.spend(cost) != nil {
			return nil, errIntricate
		}
	}
	return token, nil
}
