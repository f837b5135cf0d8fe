package overlay

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"rbhorst/cache/durable"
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
		if err = durable.Replace(state, keyFile, fmt.Appendf(nil, "%x\n", seed)); err != nil {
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

// Key returns the router's key, which is the same in every neighbourhood and outside any.
func Key(stateDir string) (ed25519.PrivateKey, error) {
	state, key, err := openState(stateDir)
	if err != nil {
		return nil, err
	}
	return key, state.Close()
}

// Forget removes the members that a router remembers in its state_dir, once it has left.
func Forget(stateDir string) error {
	if err := os.Remove(filepath.Join(stateDir, membersFile)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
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
