package playlist

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

// A position is a period, an adaptation set in it and a representation in that, each counted
// from 1. Those that end in zeros stand for what holds a representation.
type position [3]int

// rewriteDASH copies what describes the tracks that are at hand. Each is told anew where
// its files are, so that it inherits nothing.
func rewriteDASH(text []byte, from base, name Namer) ([]byte, error) {
	kept, err := addressTracks(text, from, name)
	if err != nil {
		return nil, err
	}
	decoder, root, err := openMPD(bufio.NewReader(bytes.NewReader(text)), new(fullBudget))
	if err != nil {
		return nil, err
	}
	root.Attr = append(slices.DeleteFunc(root.Attr, func(a xml.Attr) bool { return a.Name.Local == "xmlns" }),
		xml.Attr{Name: xml.Name{Local: "xmlns"}, Value: "urn:mpeg:dash:schema:mpd:2011"})
	out := bytes.NewBufferString(xml.Header)
	err = copyElement(out, decoder, *root, position{}, kept)
	return out.Bytes(), err
}

func copyElement(out *bytes.Buffer, decoder *xml.Decoder, element xml.StartElement, at position, kept map[position]string) error {
	out.WriteString("<" + element.Name.Local)
	for _, a := range element.Attr {
		if a.Name.Space == "" && a.Name.Local != "href" {
			out.WriteString(attribute(a.Name.Local, a.Value))
		}
	}
	out.WriteString(">\n")
	depth := slices.Index([]string{"MPD", "Period", "AdaptationSet"}, element.Name.Local)
	for next := at; ; {
		token, err := decoder.Token()
		if _, ended := token.(xml.EndElement); ended || err != nil {
			if element.Name.Local == "Representation" {
				out.WriteString(kept[at])
			}
			out.WriteString("</" + element.Name.Local + ">\n")
			return err
		}
		child, isElement := token.(xml.StartElement)
		if !isElement {
			continue
		}
		keep := slices.Contains([]string{"Role", "Accessibility", "AudioChannelConfiguration", "ContentComponent"}, child.Name.Local)
		if depth >= 0 && child.Name.Local == []string{"Period", "AdaptationSet", "Representation"}[depth] {
			next[depth]++
			_, keep = kept[next]
		}
		if keep {
			err = copyElement(out, decoder, child, next, kept)
		} else {
			err = decoder.Skip()
		}
		if err != nil {
			return err
		}
	}
}

func attribute(name, value string) string {
	if value == "" {
		return ""
	}
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(value)) // a builder cannot fail
	return " " + name + `="` + escaped.String() + `"`
}

// addressTracks returns the elements that lead to each track that is at hand.
func addressTracks(text []byte, from base, name Namer) (map[position]string, error) {
	m, err := parseDASH(bufio.NewReader(bytes.NewReader(text)), from)
	if err != nil {
		return nil, err
	}
	kept, playable := map[position]string{}, map[int]bool{}
	left := budget(MaxSize) // each track spells out what it inherited
	for _, t := range m.Tracks {
		elements, err := t.address(name)
		if err == nil && left.spend(len(elements)) != nil {
			return nil, errIntricate
		}
		if t.Role == Main {
			playable[t.Period] = playable[t.Period] || err == nil
		}
		if at := t.dash.position; err == nil {
			kept[position{at[0]}], kept[position{at[0], at[1]}], kept[at] = "", "", elements
		}
	}
	for _, has := range playable {
		if !has {
			return nil, ErrIncomplete
		}
	}
	return kept, nil
}

// dashTrack is where a track stands in its manifest, and how that names its files.
type dashTrack struct {
	position position
	id       string
	scope    scope
}

func (t Track) address(name Namer) (string, error) {
	for file := range t.Files {
		if name(file.URL) == "" {
			return "", ErrIncomplete
		}
	}
	s, naming := t.dash.scope, t.dash.scope.naming()
	local := func(reference string) string { named, _ := s.from.local(reference, name); return named } // as just checked
	headers, err := naming.headers(t.dash.id, t.Bandwidth)
	if err != nil {
		return "", err
	}
	// Players expect the one file of a track as its base, and nowhere else.
	reference := func(kind, url string) string {
		if trim(url) == "" {
			return ""
		}
		return attribute(kind, local(url))
	}
	timing := attribute("timescale", naming.Timescale.String()) + attribute("presentationTimeOffset", naming.Offset.String())
	var inside string
	for i, kind := range []string{"Initialization", "RepresentationIndex"} {
		if h := headers[i]; h != nil {
			inside += "<" + kind + reference("sourceURL", h.URL) + attribute("range", h.Range) + "/>\n"
		}
	}
	ownFile := ""
	if named := local(""); named != "" && s.hasBaseURL {
		ownFile = "<BaseURL>" + named + "</BaseURL>\n"
	}
	if naming.Media == "" && len(naming.URLs) == 0 {
		return ownFile + "<SegmentBase" + timing + attribute("indexRange", naming.IndexRange) + ">\n" + inside + "</SegmentBase>\n", nil
	}
	if naming.Timeline == nil {
		timing += attribute("duration", naming.Duration)
	}
	if naming.Media != "" {
		numbering, err := t.numbering(name)
		if first := headers[0]; first != nil && first.Range == "" && headers[1] == nil {
			numbering, inside = numbering+reference("initialization", first.URL), ""
		}
		return ownFile + "<SegmentTemplate" + timing + numbering + ">\n" + inside + naming.timeline() + "</SegmentTemplate>\n", err
	}
	list := []byte(ownFile + "<SegmentList" + timing + ">\n" + inside + naming.timeline())
	for _, each := range naming.URLs {
		list = append(list, "<SegmentURL"+reference("media", each.URL)+attribute("mediaRange", each.Range)+"/>\n"...)
	}
	return string(list) + "</SegmentList>\n", nil
}

// numbering returns the attributes of a template that gives the names of a track's segments.
func (t Track) numbering(name Namer) (string, error) {
	s := t.dash.scope
	pattern, err := compile(s.naming().Media, t.dash.id, t.Bandwidth)
	line, lineErr := newTimeline(s.naming(), s.duration)
	if err = cmp.Or(err, lineErr); err != nil {
		return "", err
	}
	var stem, extension string
	first, count := 0, 0
	for each := range line.segments {
		local, _ := s.from.local(pattern.fill(each), name)
		if count == 0 {
			extension = path.Ext(local)
			stem = strings.TrimRight(strings.TrimSuffix(local, extension), "0123456789")
			first, _ = strconv.Atoi(local[len(stem) : len(local)-len(extension)])
		}
		if local != stem+strconv.Itoa(first+count)+extension {
			return "", ErrIncomplete
		}
		count++
	}
	numbering := attribute("media", stem+"$Number$"+extension) + attribute("startNumber", strconv.Itoa(first))
	if s.naming().EndNumber != nil {
		numbering += attribute("endNumber", strconv.Itoa(first+count-1))
	}
	return numbering, nil
}

func (s *segments) timeline() string {
	if s.Timeline == nil {
		return ""
	}
	text := []byte("<SegmentTimeline>\n")
	for _, step := range s.Timeline {
		text = fmt.Appendf(text, `<S%s d="%d" r="%d"/>`+"\n", attribute("t", step.Time.String()), step.Duration, step.Repeat)
	}
	return string(text) + "</SegmentTimeline>\n"
}
