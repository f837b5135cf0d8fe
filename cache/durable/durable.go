// Package durable replaces small files so that a power cut leaves the old content or
// the new. Only their owner may read them.
package durable

import (
	"encoding/json"
	"errors"
	"os"
)

// Replace writes a file in dir.
func Replace(dir *os.Root, name string, content []byte) error {
	f, err := dir.OpenFile(name+".tmp", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := dir.Rename(name+".tmp", name); err != nil {
		return err
	}
	if folder, err := dir.Open("."); err == nil {
		_ = folder.Sync() // some filesystems cannot
		_ = folder.Close()
	}
	return nil
}

// WriteJSON is Replace for a value.
func WriteJSON[T any](dir *os.Root, name string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return Replace(dir, name, append(text, '\n'))
}

// ReadJSON gives the zero value for a file that is missing.
func ReadJSON[T any](dir *os.Root, name string) (value T, err error) {
	text, err := dir.ReadFile(name)
	if errors.Is(err, os.ErrNotExist) {
		return value, nil
	} else if err == nil {
		err = json.Unmarshal(text, &value)
	}
	return value, err
}
