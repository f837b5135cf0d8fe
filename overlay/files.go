package overlay

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// In state_dir, which is on flash:
const (
	keyFile     = "router.key"
	membersFile = "members.json"
	bansFile    = "bans.json"
)

// In the cache's folder, because they change often:
const (
	ledgerFile  = "rbhorst-uploads"
	watchedFile = "rbhorst-watched"
)

const saveEvery = 5 * time.Second

// openState opens state_dir, and returns the router's key, which it makes if need be.
func openState(dir string) (*os.Root, ed25519.PrivateKey, error) {
	const advice = "set 'option state_dir' to a folder that rbhorst may write"
	err := os.MkdirAll(dir, 0o700)
	state, openErr := os.OpenRoot(dir)
	if openErr != nil {
		return nil, nil, fmt.Errorf("%w: %s", errors.Join(err, openErr), advice)
	}
	seed := make([]byte, ed25519.SeedSize)
	text, err := state.ReadFile(keyFile)
	if errors.Is(err, os.ErrNotExist) {
		_, _ = rand.Read(seed) // it cannot fail
		if err = replaceFile(state, keyFile, fmt.Appendf(nil, "%x\n", seed)); err != nil {
			err = fmt.Errorf("cannot save the router's key (%w): %s", err, advice)
		}
	} else if seed, _ = hex.DecodeString(strings.TrimSpace(string(text))); len(seed) != ed25519.SeedSize {
		err = fmt.Errorf("the key in %s cannot be read: restore it, or delete it to give this router a new ID", filepath.Join(dir, keyFile))
	}
	if err != nil {
		return nil, nil, errors.Join(err, state.Close())
	}
	return state, ed25519.NewKeyFromSeed(seed), nil
}

// Forget removes the members that a router remembers in its state_dir, once it has left.
func Forget(stateDir string) error {
	if err := os.Remove(filepath.Join(stateDir, membersFile)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// replaceFile is durable: a power cut leaves the old content or the new.
func replaceFile(dir *os.Root, name string, content []byte) error {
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

func writeJSON[T any](dir *os.Root, name string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return replaceFile(dir, name, append(text, '\n'))
}

// readJSON gives the zero value for a file that is missing.
func readJSON[T any](dir *os.Root, name string) (value T, err error) {
	text, err := dir.ReadFile(name)
	if errors.Is(err, os.ErrNotExist) {
		return value, nil
	} else if err == nil {
		err = json.Unmarshal(text, &value)
	}
	return value, err
}

func (n *neighbourhood) keepSaved(ctx context.Context) {
	for sleep(ctx, saveEvery) {
		n.save(false)
	}
}

func (n *neighbourhood) save(closing bool) {
	n.troubles.set(unsaved, n.roster.save(n.state, closing))
	n.uploads.ledger.save()
	n.watched.save()
}
