package openwrt

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"rbhorst/agent/internal/wifi/plan"
	"rbhorst/overlay"
	"rbhorst/scripts/bubble"
)

func TestTheMeshIsAppliedTwiceAndUndoneBesideTheGuests(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		b := newBox(t)
		router, link := *b.router, plan.MeshOf(overlay.Secret{1}, overlay.ID{2}, 4747)
		router.ForMesh = true
		if err := router.ApplyMesh(t.Context(), link); !strings.Contains(fmt.Sprint(err), "radio0 chooses its channel by itself") || strings.Contains(b.take(), "uci") {
			t.Errorf("with no fixed channel: %v", err)
		}
		b.saved["wireless"] = slices.Insert(b.saved["wireless"], 1, "wireless.radio0.channel=6")
		b.staged = maps.Clone(b.saved)
		b.router.Apply(t.Context(), thePlan())
		before := fmt.Sprint(b.saved)
		b.take()

		err := router.ApplyMesh(t.Context(), link)
		golden(t, "mesh.txt", b.take())
		_, guestsErr := b.router.Apply(t.Context(), thePlan())
		if err = errors.Join(err, guestsErr, router.ApplyMesh(t.Context(), link)); err != nil || strings.Contains(b.take(), "uci") {
			t.Errorf("the second time (%v) something changes", err)
		}

		// As after a firmware upgrade, which brings the usual wpad back.
		b.failing, router.Machine.Files = "wpa_supplicant -vmesh", fstest.MapFS{}
		if err := router.ApplyMesh(t.Context(), link); !strings.Contains(fmt.Sprint(err), "opkg install wpad-mesh-mbedtls") || fmt.Sprint(b.saved) != before {
			t.Errorf("without encryption (%v) it leaves %v", err, b.saved)
		}
	})
}
