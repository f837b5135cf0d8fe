package wifi

import (
	"slices"
	"time"

	nl80211 "github.com/mdlayher/wifi"

	"rbhorst/agent/internal/wifi/plan"
)

const netlinkTimeout = 2 * time.Second

// A station is a device, as the radio sees it.
type station struct {
	device          string
	mac             [6]byte
	guest           uint8 // zero if unknown
	signal          int
	connected, idle time.Duration
	bytes           uint32 // both ways; it wraps, as the library's counters do on 32 bits
}

// eachAccessPoint visits those that are sending. Without nl80211 there are none.
func eachAccessPoint(visit func(*nl80211.Client, *nl80211.Interface)) {
	client, err := nl80211.New()
	if err != nil {
		return
	}
	defer client.Close()
	_ = client.SetDeadline(time.Now().Add(netlinkTimeout)) // a closed client fails below
	all, _ := client.Interfaces()
	for _, device := range all {
		if device.Type == nl80211.InterfaceTypeAP && device.Frequency != 0 {
			visit(client, device)
		}
	}
}

// OnAir returns the access points that are sending.
func OnAir() (devices []string) {
	eachAccessPoint(func(_ *nl80211.Client, device *nl80211.Interface) { devices = append(devices, device.Name) })
	return devices
}

// survey returns a list, which is not nil, for each of the access points that is on the air.
// Only the friends' have stations in it.
func survey(points []plan.AccessPoint) map[string][]station {
	air := map[string][]station{}
	eachAccessPoint(func(client *nl80211.Client, device *nl80211.Interface) {
		air[device.Name] = []station{}
		if !slices.Contains(points, plan.AccessPoint{Side: plan.Friends, Device: device.Name}) {
			return
		}
		stations, _ := client.StationInfo(device) // then nobody passes, for this round
		for _, s := range stations {
			if len(s.HardwareAddr) == 6 {
				air[device.Name] = append(air[device.Name], station{
					device: device.Name, mac: [6]byte(s.HardwareAddr), signal: s.Signal, connected: s.Connected, idle: s.Inactive,
					bytes: uint32(s.ReceivedBytes + s.TransmittedBytes),
				})
			}
		}
	})
	return air
}
