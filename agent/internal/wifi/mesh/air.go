package mesh

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	nl80211 "github.com/mdlayher/wifi"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/wifi/plan"
)

const (
	netlinkTimeout = 2 * time.Second
	scanTime       = 30 * time.Second
	meshIDElement  = 114
)

// devices returns the radios' interfaces. Without nl80211 there are none.
func devices(visit func(*nl80211.Client, *nl80211.Interface)) {
	client, err := nl80211.New()
	if err != nil {
		return
	}
	defer client.Close()
	_ = client.SetDeadline(time.Now().Add(netlinkTimeout)) // a closed client fails below
	all, _ := client.Interfaces()
	for _, device := range all {
		visit(client, device)
	}
}

// inRange returns the link's frequency, which is zero while it is down, and who is on it.
func inRange(m plan.Mesh) (frequency int, peers []Peer) {
	peers = []Peer{}
	devices(func(client *nl80211.Client, device *nl80211.Interface) {
		if device.Name != network.MeshDevice {
			return
		}
		frequency = device.Frequency
		stations, _ := client.StationInfo(device) // then there are none, for this round
		for _, s := range stations {
			if len(s.HardwareAddr) == 6 {
				peers = append(peers, Peer{m.OverlayAt([6]byte(s.HardwareAddr)), s.Signal})
			}
		}
	})
	return frequency, peers
}

// Channel returns the number of the channel at a frequency in MHz.
func Channel(frequency int) int {
	if frequency < 5000 {
		return min((frequency-2407)/5, 14)
	}
	return (frequency - 5000) / 5
}

// Scan returns the frequencies on which the neighbourhood's mesh is heard. It takes the radio
// off its channel in short turns, for some seconds.
func Scan(ctx context.Context, m plan.Mesh) (frequencies []int, err error) {
	link, err := net.InterfaceByName(network.MeshDevice)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, scanTime)
	defer cancel()
	scan := func() error {
		_, err := command(unix.NL80211_CMD_TRIGGER_SCAN, netlink.Acknowledge, func(e *netlink.AttributeEncoder) {
			e.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(link.Index))
			e.Uint32(unix.NL80211_ATTR_SCAN_FLAGS, unix.NL80211_SCAN_FLAG_AP|unix.NL80211_SCAN_FLAG_FLUSH)
		})
		return err
	}
	if err := await(ctx, scan, unix.NL80211_CMD_NEW_SCAN_RESULTS, unix.NL80211_CMD_SCAN_ABORTED); err != nil {
		return nil, err
	}
	heard, err := command(unix.NL80211_CMD_GET_SCAN, netlink.Dump, func(e *netlink.AttributeEncoder) { e.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(link.Index)) })
	for _, message := range heard {
		bss := attribute(message.Data, unix.NL80211_ATTR_BSS)
		frequency := attribute(bss, unix.NL80211_BSS_FREQUENCY)
		if len(frequency) == 4 && bytes.Contains(attribute(bss, unix.NL80211_BSS_INFORMATION_ELEMENTS), append([]byte{meshIDElement, byte(len(m.ID))}, m.ID...)) {
			frequencies = append(frequencies, int(binary.NativeEndian.Uint32(frequency)))
		}
	}
	slices.Sort(frequencies)
	return slices.Compact(frequencies), err
}
