// Package feeds says what a source of posts gives. The packages beneath it read one
// service each, and package sources chooses among them. None opens a connection or a
// file of its own: both come through an [Env].
package feeds

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// A Source is one feed, channel or account that the owner has added. It is used by
// one goroutine at a time.
type Source interface {
	// Read gives each post that is new since the reading that returned cursor, or
	// the recent ones if cursor is empty. A post may be given again, with newer counts.
	// Posts given before an error are whole and may be used.
	Read(ctx context.Context, cursor Cursor, each func(Post)) (Reading, error)
}

// A Cursor is a source's note of where it stopped. It holds no credentials, and a
// source that cannot make sense of one starts afresh.
type Cursor = json.RawMessage

// A Reading is what a source says of itself.
type Reading struct {
	Title     string
	Friends   int      // how many accounts the owner follows there; 0 if unknown
	Unchanged bool     // the server said that nothing is new
	Whole     bool     // every post that the source still has was given, not only the new ones
	Warnings  []string // what was amiss but did not stop the reading, as sentences without URLs
	Cursor    Cursor
}

// Env is what a source needs from the program around it.
type Env struct {
	// Transport decides which addresses may be reached. It does not follow redirects.
	Transport http.RoundTripper
	Vault     Vault
	Now       func() time.Time
	UserAgent string
}

// A Vault keeps one source's credentials.
type Vault interface {
	// Load returns what was last saved, or nil.
	Load() ([]byte, error)
	// Save replaces it, whole or not at all.
	Save(credentials []byte) error
}
