package overlay

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"rbhorst/cache"
	"rbhorst/cache/durable"
	"rbhorst/overlay/internal/keys"
)

// maxBans keeps a member who makes up keys from filling the flash.
const maxBans = 1024

const byOwner = "by the owner"

type ban struct {
	Reason string    `json:"reason"`
	Since  time.Time `json:"since"`
}

// bans are the routers that this one neither speaks to nor believes. They outlast
// a change of neighbourhood.
type bans struct {
	state  *os.Root
	saving sync.Mutex

	mu   sync.Mutex
	byID map[ID]ban
}

func loadBans(state *os.Root) (*bans, error) {
	saved, err := durable.ReadJSON[map[ID]ban](state, bansFile)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read (%w): mend it, or delete it to lift every ban", filepath.Join(state.Name(), bansFile), err)
	}
	b := &bans{state: state, byID: map[ID]ban{}}
	maps.Copy(b.byID, saved)
	return b, nil
}

func (b *bans) of(id ID) (ban, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	entry, banned := b.byID[id]
	return entry, banned
}

func (b *bans) all() map[ID]ban {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.byID)
}

// add reports whether the ban is new.
func (b *bans) add(id ID, entry ban) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, known := b.byID[id]; known {
		return false
	}
	if len(b.byID) >= maxBans {
		oldest := id
		for other, e := range b.byID {
			if e.Reason != byOwner && (oldest == id || e.Since.Before(b.byID[oldest].Since)) {
				oldest = other
			}
		}
		delete(b.byID, oldest)
	}
	b.byID[id] = entry
	return true
}

func (b *bans) lift(id ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.byID, id)
}

func (b *bans) save() error {
	b.saving.Lock()
	defer b.saving.Unlock()
	if err := durable.WriteJSON(b.state, bansFile, b.all()); err != nil {
		return fmt.Errorf("the bans hold only until the agent restarts (%w): free some space in state_dir", err)
	}
	return nil
}

// Admits implements [meet.Host].
func (n *neighbourhood) Admits(id ID) bool {
	_, banned := n.bans.of(id)
	return !banned && id != n.id
}

// Standing implements [cache.Neighbourhood].
func (n *neighbourhood) Standing(signer cache.Signer) cache.Standing {
	return n.standingOf(keys.IDOf(signer))
}

func (n *neighbourhood) standingOf(id ID) cache.Standing {
	config := n.config.Load()
	switch _, banned := n.bans.of(id); {
	case banned:
		return cache.Banned
	case config.TrustAll || id == n.id || slices.Contains(config.Trusted, id):
		return cache.Trusted
	}
	return cache.Checked
}

// Ban implements [cache.Neighbourhood].
func (n *neighbourhood) Ban(router cache.Signer, reason string) {
	if err := n.ban(keys.IDOf(router), reason); err != nil {
		n.Log.Error(err.Error())
	}
}

func (n *neighbourhood) ban(id ID, reason string) error {
	if id == n.id || !n.bans.add(id, ban{reason, n.Now().UTC().Round(time.Second)}) {
		return nil
	}
	n.Log.Warn("a router is banned, and what it signed is dropped", "id", id, "reason", reason)
	if m := n.roster.get(id); m != nil {
		m.hangUp()
		n.roster.lost(m)
	}
	n.uploads.expel(id)
	n.wakeReview.ring()
	return n.bans.save()
}
