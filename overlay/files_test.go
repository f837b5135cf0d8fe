package overlay

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"rbhorst/overlay/internal/keys"
)

// The folder was written by the first version that had an overlay. Never make it anew.
func TestTheFirstFormatOfTheStateOpens(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	state, key, err := openState(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer state.Close()
	if id := keys.IDOf(keys.PublicOf(key)).String(); id != "54t32udq4nti6hdj" {
		t.Errorf("the router's ID is now %s", id)
	}

	bans, err := loadBans(state)
	if err != nil {
		t.Fatal(err)
	}
	var members []string
	for _, m := range loadRoster(state, Secret{1}).all() {
		entry, _ := bans.of(m.id)
		members = append(members, fmt.Sprint(m.id, m.Addrs, entry.Reason))
	}
	slices.Sort(members)
	if want := []string{"htvuhqm4qmqxqbon [127.0.0.1:36786]by the owner", "yasqo4uwrdjeaj74 [127.0.0.1:38070]"}; !slices.Equal(members, want) {
		t.Errorf("got %q, want %q", members, want)
	}
}
