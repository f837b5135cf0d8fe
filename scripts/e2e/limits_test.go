package e2e

import (
	"io"
	"net"
	"net/http"
	"testing"

	"rbhorst/scripts/lab"
	"rbhorst/scripts/must"
)

func TestAGreedyDeviceDoesNotStarveTheOthers(t *testing.T) {
	h := newHome(t, proxying+"\tlist allow '192.168.1.0/24'\n\tlist allow '2001:db8:1::/64'\n")
	f := h.serve("/v.mp4", 32*mib)
	h.get(video).is(f)
	h.transport.CloseIdleConnections()

	// The device's two addresses pass for two devices.
	var stalled []*net.TCPConn
	for range 800 {
		conn := h.connect(h.Device, lab.RouterAddr+":3128")
		if stalled = append(stalled, conn); len(stalled) <= 20 {
			io.WriteString(conn, "GET "+video+" HTTP/1.1\r\nHost: video.test\r\n\r\n")
		}
	}
	must.Eventually(t, "it is refused", func() bool {
		return h.proxied(h.Device, lab.RouterAddr).get(site+"/whoami").status == http.StatusTooManyRequests
	})
	h.awaitRoute(lab.VideoAddr, "direct")
	h.proxied(h.Device, "[2001:db8:1::1]").get(video).is(f).hit()
	h.dialing(lab.VideoAddr6).get(video).is(f).hit()

	for _, conn := range stalled {
		conn.Close()
	}
	h.awaitRoute(lab.VideoAddr, "intercepted")
}
