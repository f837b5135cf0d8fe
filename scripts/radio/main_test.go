package radio

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"rbhorst/scripts/lab"
	"rbhorst/scripts/must"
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

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	must.Succeed(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must.Succeed(t, os.WriteFile(path, []byte(text), 0o755))
}

func readFile(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}
