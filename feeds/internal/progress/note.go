// Package progress keeps a source's place from one reading to the next.
package progress

import (
	"encoding/json"
	"errors"
	"time"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/tidy"
	"rbhorst/feeds/internal/web"
)

const describeEvery = 24 * time.Hour

// A Note is the content of a cursor, and gathers what a reading says of itself.
type Note[Place any] struct {
	Of        string    `json:"of"`
	Title     string    `json:"title,omitempty"`
	Friends   int       `json:"friends,omitempty"`
	Described time.Time `json:"described,omitzero"`
	Place     Place     `json:"place"`

	Changed  bool `json:"-"` // the service listed something new, video or not
	warnings []string
}

// Resume reads a cursor. One left by another account or address starts afresh.
func Resume[Place any](cursor feeds.Cursor, of string) *Note[Place] {
	of = tidy.Digest(of)
	var note Note[Place]
	if json.Unmarshal(cursor, &note) != nil || note.Of != of {
		return &Note[Place]{Of: of}
	}
	return &note
}

// Describe renews the title and the count of friends once a day. The posts matter
// more, so a server that will not tell earns only a warning.
func (n *Note[Place]) Describe(now time.Time, ask func() (title string, friends int, err error)) error {
	if age := now.Sub(n.Described); age >= 0 && age < describeEvery {
		return nil
	}
	title, friends, err := ask()
	switch {
	case err == nil:
		n.Title, n.Friends, n.Described = tidy.Text(title), max(friends, 0), now
	case web.Status(err) != 0, errors.Is(err, web.ErrNotAPI):
		n.Warn("The account's details could not be read: " + err.Error() + ".")
	default:
		return err
	}
	return nil
}

// Warn adds a sentence to the reading's warnings.
func (n *Note[Place]) Warn(sentence string) {
	n.warnings = append(n.warnings, sentence)
}

// Finish returns the reading that ended with err, which keeps the progress made.
func (n *Note[Place]) Finish(err error) (feeds.Reading, error) {
	cursor, unfit := json.Marshal(n)
	if err == nil {
		err = unfit
	}
	return feeds.Reading{
		Title:     n.Title,
		Friends:   n.Friends,
		Unchanged: err == nil && !n.Changed && n.warnings == nil,
		Warnings:  n.warnings,
		Cursor:    cursor,
	}, err
}
