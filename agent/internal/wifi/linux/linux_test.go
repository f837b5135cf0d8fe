package linux

import (
	"net"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
)

func TestAnAccessPointThatStaysIsNotForgotten(t *testing.T) {
	r := Router{RunDir: t.TempDir()}
	socket := "@rbhorst-test-" + strconv.Itoa(os.Getpid())
	hostapd, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer hostapd.Close()
	var willing atomic.Bool
	go func() {
		for buffer := make([]byte, 100); ; {
			n, from, err := hostapd.ReadFrom(buffer)
			if err != nil {
				return
			}
			reply := "FAIL"
			if command := string(buffer[:n]); command == "INTERFACES" {
				reply = "wlan0\nrbh-welcome0\n"
			} else if command == "REMOVE rbh-welcome0" && willing.Load() {
				reply = "OK"
			}
			hostapd.WriteTo([]byte(reply), from)
		}
	}()

	file := r.settingsFile("rbh-welcome0")
	os.WriteFile(file, []byte(addedThrough+socket+"\n"), 0o644)
	for try := range 2 {
		if r.removeAccessPoints() == nil {
			t.Fatalf("try %d succeeds, though hostapd refuses", try+1)
		}
	}
	willing.Store(true)
	err = r.removeAccessPoints()
	if _, gone := os.Stat(file); err != nil || gone == nil {
		t.Errorf("got %v, and the file is left: %v", err, gone == nil)
	}
}
