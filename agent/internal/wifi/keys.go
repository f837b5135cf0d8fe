package wifi

import (
	"crypto/pbkdf2"
	"crypto/sha1"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"rbhorst/agent/internal/wifi/plan"
)

const keyPrefix = "guest"

// A keyRing is the file that hostapd reads the keys from.
type keyRing struct {
	version int // grows with each writing
	derived map[credentials][]byte
}

type credentials struct{ ssid, passphrase string }

// text has the derived keys: hostapd would derive each again at every change, and serve
// nobody meanwhile.
func (r *keyRing) text(ssid string, keys []Key) (string, error) {
	var text strings.Builder
	derived := map[credentials][]byte{}
	for _, key := range keys {
		c := credentials{ssid, key.Passphrase}
		if derived[c] = r.derived[c]; derived[c] == nil {
			var err error
			if derived[c], err = pbkdf2.Key(sha1.New, key.Passphrase, []byte(ssid), 4096, 32); err != nil {
				return "", err
			}
		}
		fmt.Fprintf(&text, "keyid=%s%d 00:00:00:00:00:00 %x\n", keyPrefix, key.Guest, derived[c])
	}
	r.derived = derived
	return text.String(), nil
}

func (r *keyRing) write(p *plan.Plan, keys []Key) error {
	text, err := r.text(p.Friends.SSID, keys)
	if err != nil {
		return err
	}
	if present, err := os.ReadFile(plan.KeyFile); err == nil && string(present) == text && r.version > 0 {
		return nil
	}
	const fresh = plan.KeyFile + ".new"
	err = os.WriteFile(fresh, []byte(text), 0o600)
	// On OpenWrt, hostapd runs as the user who owns its sockets' folder.
	if folder, missing := os.Stat(filepath.Dir(p.Hostapd)); err == nil && missing == nil {
		if owner, ok := folder.Sys().(*syscall.Stat_t); ok {
			err = os.Chown(fresh, int(owner.Uid), -1)
		}
	}
	if err == nil {
		err = os.Rename(fresh, plan.KeyFile)
	}
	if err != nil {
		return fmt.Errorf("cannot write the guests' keys (%w): free some memory", err)
	}
	r.version++
	return nil
}

func (r *keyRing) remove() error {
	if err := os.Remove(plan.KeyFile); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}
