// Package marker remembers, across restarts, that there are networks to take away, and
// which plan must not be tried again.
package marker

import (
	"errors"
	"fmt"
	"os"

	"rbhorst/agent/internal/wifi/plan"
)

// A File is the path of a marker. It is empty, or describes a plan that has done harm.
type File string

// Exists reports whether there is something to take away.
func (f File) Exists() bool {
	_, err := os.Stat(string(f))
	return err == nil
}

// Set comes before a plan is applied. It returns [plan.ErrHarmful] for the one that has done
// harm, and writes the flash only if it must.
func (f File) Set(description string) error {
	switch harmful, err := os.ReadFile(string(f)); {
	case string(harmful) == description:
		return plan.ErrHarmful
	case err == nil && len(harmful) == 0:
		return nil
	}
	return f.write("")
}

// Note takes what has come of applying a plan, and passes it on.
func (f File) Note(description string, err error) error {
	if errors.Is(err, plan.ErrHarmful) {
		return errors.Join(err, f.write(description))
	}
	return err
}

// Remove comes after the networks have gone.
func (f File) Remove() error {
	if err := os.Remove(string(f)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

func (f File) write(text string) error {
	if err := os.WriteFile(string(f), []byte(text), 0o600); err != nil {
		return fmt.Errorf("%w: check that state_dir is writable and not full", err)
	}
	return nil
}
