package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// FormatVersion is the version of the files that this package writes.
const FormatVersion = 1

// The folder may hold the owner's files too, so ours carry our name.
const (
	objectsDir    = "objects"
	formatFile    = "rbhorst-format"
	cleanStopFile = "rbhorst-closed"
	scrubFile     = "rbhorst-scrub"
	countersFile  = "rbhorst-counters"

	formatLine   = "rbhorst cache format %d\n"
	maxSmallFile = 64 << 10
)

// A NewerFormatError says that a later rbhorst wrote the folder.
type NewerFormatError struct{ Version int }

func (e *NewerFormatError) Error() string {
	return fmt.Sprintf("the cache has format %d, and this rbhorst knows only format %d", e.Version, FormatVersion)
}

// CheckFormat returns a *NewerFormatError if Open would refuse the folder for
// its format. It changes nothing.
func CheckFormat(path string) error {
	text, _ := os.ReadFile(filepath.Join(path, formatFile))
	if version := parseFormat(text); version > FormatVersion {
		return &NewerFormatError{version}
	}
	return nil
}

func parseFormat(text []byte) (version int) {
	_, _ = fmt.Sscanf(string(text), formatLine, &version) // zero stands for a missing or damaged line
	return version
}

func (s *Store) claimFormat() error {
	text, err := s.readSmallFile(formatFile)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	switch version := parseFormat(text); {
	case version > FormatVersion:
		return &NewerFormatError{version}
	case version == FormatVersion:
		return nil
	}
	return s.writeSmallFile(formatFile, fmt.Appendf(nil, formatLine, FormatVersion))
}

// cleanStop exists on the disk only while the store is closed and whole.
type cleanStop struct {
	Epoch   uint64    `json:"epoch"`
	LastUse time.Time `json:"last_use"`
	Shards  []tally   `json:"shards,omitempty"` // absent if they were not known
}

// takeCleanStop reads and removes the record of a clean stop. Removing works
// on a full disk, where writing a "running" mark would not.
func (s *Store) takeCleanStop() (last cleanStop, clean bool, err error) {
	text, err := s.readSmallFile(cleanStopFile)
	if errors.Is(err, os.ErrNotExist) {
		return last, false, nil
	}
	clean = err == nil && json.Unmarshal(text, &last) == nil && last.Epoch != 0
	if err := s.root.Remove(cleanStopFile); err != nil {
		return last, false, err
	}
	return last, clean, syncFolder(s.dir)
}

func (s *Store) putCleanStop() error {
	text, err := json.Marshal(cleanStop{s.epoch, s.Clock(), s.space.tallies()})
	if err != nil {
		return err
	}
	return s.writeSmallFile(cleanStopFile, text)
}

// Folder returns the open folder, for files that are not the store's.
func (s *Store) Folder() *os.Root { return s.root }

// Counters returns what SaveCounters last wrote, or nothing.
func (s *Store) Counters() []byte {
	text, _ := s.readSmallFile(countersFile) // lost counters start again from zero
	return text
}

// SaveCounters replaces the cache's counters, which the store does not read.
func (s *Store) SaveCounters(text []byte) error { return s.writeSmallFile(countersFile, text) }

func (s *Store) readSmallFile(name string) ([]byte, error) {
	f, err := s.root.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxSmallFile))
}

// writeSmallFile replaces a file durably: a power cut leaves the old or the new.
func (s *Store) writeSmallFile(name string, content []byte) error {
	f, err := s.root.OpenFile(name+".tmp", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return s.noteWrite(err)
	}
	_, err = f.Write(content)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return s.noteWrite(err)
	}
	if err := s.root.Rename(name+".tmp", name); err != nil {
		return s.noteWrite(err)
	}
	return syncFolder(s.dir)
}

func syncFolder(dir *os.File) error {
	if err := dir.Sync(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
