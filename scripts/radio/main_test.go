package radio

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rbhorst/scripts/lab"
)

const (

	// patience is a deadline that only a fault can miss.
	patience = 90 * time.Second
)

var theLab *lab.Lab

func TestMain(m *testing.M) {
	var err error
	theLab, err = lab.EnterRadios("../../.tools/kernel", makeFilm)
	if errors.Is(err, lab.ErrNoRadios) && os.Getenv("CI") == "" {
		fmt.Println("skipped:", err)
		return
	} else if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// makeFilm encodes outside the emulator, and notes the digest of the frames.
func makeFilm(dir string) error {
	here, err := lab.Here()
	if err != nil {
		return err
	}
	defer here.Close()
	film := filepath.Join(dir, "film.mp4")
	if err := lab.EncodeVideo(context.Background(), here, film, 1, "-movflags", "faststart"); err != nil {
		return err
	}
	digest, err := lab.Play(context.Background(), here, film, pictureOnly...)
	return errors.Join(err, os.WriteFile(film+".md5", []byte(digest), 0o644))
}

// The sound's last bits depend on the CPU.
var pictureOnly = []string{"-an"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(150 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o755))
}

func readFile(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}
