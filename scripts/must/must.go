// Package must is the assertions of the lab's tests. Each ends the test if it fails.
package must

import (
	"strings"
	"testing"
	"time"
)

// Patience is a deadline that only a fault can miss. It outlasts the minute after which
// the agent greets or traces again.
const Patience = 90 * time.Second

// Succeed fails on an error.
func Succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal fails unless got is want.
func Equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// AtLeast fails if got is less.
func AtLeast(t *testing.T, what string, got, least int64) {
	t.Helper()
	if got < least {
		t.Fatalf("%s: got %d, want at least %d", what, got, least)
	}
}

// AtMost fails if got is more.
func AtMost(t *testing.T, what string, got, most int64) {
	t.Helper()
	if got > most {
		t.Fatalf("%s: got %d, want at most %d", what, got, most)
	}
}

// Contain fails unless text has every part.
func Contain(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

// Eventually fails unless a condition comes to hold.
func Eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	if !Poll(holds) {
		t.Fatalf("never happened: %s", what)
	}
}

// Settle is Equal for a value that may lag behind what the test has seen.
func Settle[T comparable](t *testing.T, what string, read func() T, want T) {
	t.Helper()
	var got T
	Poll(func() bool { got = read(); return got == want })
	Equal(t, what, got, want)
}

// Receive returns a channel's next value, and fails if none comes.
func Receive[T any](t *testing.T, what string, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(Patience):
		t.Fatalf("never happened: %s", what)
	}
	return value
}

// Poll reports whether a condition comes to hold within Patience. It slows down as it
// goes, for most conditions start a process.
func Poll(holds func() bool) bool {
	deadline := time.Now().Add(Patience)
	for pause := 20 * time.Millisecond; !holds(); pause = min(2*pause, 150*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
