package store

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/rules"
)

func TestAFileThatIsKeptOpenDoesNotHideAChange(t *testing.T) {
	data, first, second := noise(3000), byterange.Span{End: 1000}, byterange.Span{Start: 1000, End: 2000}
	for name, change := range map[string]func(path string) error{
		"deleted": os.Remove,
		"cut":     func(path string) error { return os.Truncate(path, 10) },
		"replaced": func(path string) error {
			return errors.Join(os.WriteFile(path+".new", make([]byte, 1000), 0o600), os.Chtimes(path+".new", time.Time{}, time.Unix(1, 0)), os.Rename(path+".new", path))
		},
	} {
		dir := t.TempDir()
		s := open(t, dir)
		o, err := s.Put(IDOf(name), &rules.Entry{Status: http.StatusOK, Length: 3000}, func(*rules.Entry) bool { return false })
		must(t, err)
		read := func(span byterange.Span) []byte {
			section, err := o.Open(span)
			if err != nil {
				return nil
			}
			defer section.Close()
			got, _ := io.ReadAll(section.Reader())
			return got
		}
		must(t, o.Write(data[:first.End], 0))
		o.Seal(first.End)
		if !bytes.Equal(read(first), data[:first.End]) {
			t.Fatal("the bytes cannot be read back")
		}
		must(t, change(filepath.Join(dir, objectsDir, o.id.dataPath(o.gen, 0))))
		must(t, o.Write(data[second.Start:second.End], second.Start))
		if old, later := read(first), read(second); old != nil || !bytes.Equal(later, data[second.Start:second.End]) {
			t.Errorf("%s: %d of the earlier bytes are served, and %d of the later", name, len(old), len(later))
		}
		o.Release()
		must(t, s.Close())
	}
}
