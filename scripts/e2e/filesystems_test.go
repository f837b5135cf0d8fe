package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"rbhorst/scripts/lab"
)

// A stick is a filesystem in an image, mounted at the agent's "usb" folder. FAT32
// and exFAT are mounted through FUSE, which works whatever the kernel was built with.
type stick struct {
	h            *home
	kind         string
	image, point string
	driver       *exec.Cmd
}

func newStick(h *home, kind string) *stick {
	t := h.t
	needRoot(t)
	needDevices(t, "/dev/loop-control", "/dev/fuse")
	s := &stick{h: h, kind: kind, image: filepath.Join(h.agent.Dir, "image"), point: filepath.Join(h.agent.Dir, "usb")}
	writeFile(t, s.image, "")
	check(t, os.Truncate(s.image, 300*mib))
	check(t, os.Mkdir(s.point, 0o755))
	format := map[string][]string{"ext4": {"mkfs.ext4", "-q"}, "exFAT": {"mkfs.exfat"}, "FAT32": {"mkfs.fat", "-F32", "-s8"}}[kind]
	h.run(h.Router, format[0], append(format[1:], s.image)...)
	t.Cleanup(func() { h.agent.Kill(); s.pull() })
	s.plug()
	return s
}

func (s *stick) plug() {
	h := s.h
	switch s.kind {
	case "ext4":
		h.run(h.Router, "mount", "-o", "loop", s.image, s.point)
		return
	case "exFAT":
		needTools(h.t, "mount.exfat-fuse")
		loop := strings.TrimSpace(h.run(h.Router, "losetup", "--find", "--show", s.image))
		defer h.run(h.Router, "losetup", "--detach", loop) // once its last user has gone
		s.driver = exec.Command("mount.exfat-fuse", "-d", loop, s.point)
	case "FAT32":
		needTools(h.t, "fusefat")
		s.driver = exec.Command("fusefat", "-f", "-s", "-o", "rw+", s.image, s.point)
	}
	check(h.t, h.Router.Start(s.driver))
	eventually(h.t, "the mount", func() bool {
		var fs unix.Statfs_t
		return unix.Statfs(s.point, &fs) == nil && fs.Type == unix.FUSE_SUPER_MAGIC
	})
}

// cutPower loses whatever the filesystem has not yet written to the image.
func (s *stick) cutPower() {
	if s.driver != nil {
		s.driver.Process.Kill()
		s.driver.Wait()
		s.driver = nil
		return
	}
	const shutdown, noLogFlush = 0x8004587d, 2 // EXT4_IOC_SHUTDOWN
	if dir, err := os.Open(s.point); err == nil {
		defer dir.Close()
		unix.IoctlSetPointerInt(int(dir.Fd()), shutdown, noLogFlush)
	}
}

func (s *stick) pull() {
	if s.driver != nil {
		s.cutPower()
	}
	unix.Unmount(s.point, unix.MNT_DETACH)
}

func TestPowerCuts(t *testing.T) {
	for _, kind := range []string{"ext4", "exFAT", "FAT32"} {
		t.Run(kind, func(t *testing.T) {
			h := buildHome(t, lab.Line{}, raceBuild())
			disk := newStick(h, kind)
			h.start(lab.Intercepting + cacheOptions("dir usb/rbhorst", "require_mount 1"))
			kept := h.serve("/kept.mp4", 9*mib+1)
			h.get(site+"/kept.mp4", byteRange(5*mib, 6*mib)).isPart(kept, 5*mib, 6*mib)
			h.get(site + "/kept.mp4").is(kept)
			h.restart()
			h.get(site + "/kept.mp4").is(kept).hit()
			h.once(kept.Size)
			contains(t, h.rbhorst("cache", "verify"), "no damage")

			current := h.replaceable("/v.mp4", lab.File{})
			for round := range 3 {
				// A new version each time, so that old bytes in new files would show.
				f := lab.File{Size: 10 * mib, Seed: uint64(round)}
				current.Store(&f)
				h.get(video, "Cache-Control: no-cache").is(f)
				unfinished := h.open(fmt.Sprint(video, "?", round))
				expectBytes(t, unfinished, f, 0, 2*mib)

				disk.cutPower()
				expectBytes(t, unfinished, f, 2*mib, f.Size)
				h.agent.Kill()
				disk.pull()
				disk.plug()
				h.restart()

				equal(t, "online", h.status().Cache.Online, true)
				h.get(site + "/kept.mp4").is(kept)
				h.get(video, "Cache-Control: no-cache").is(f)
				h.get(fmt.Sprint(video, "?", round)).is(f)
			}
		})
	}
}

func TestADiskThatHangsHoldsUpNoViewer(t *testing.T) {
	h := buildHome(t, lab.Line{}, raceBuild())
	disk := newStick(h, "ext4")
	h.start(lab.Intercepting + cacheOptions("dir usb/rbhorst"))
	f := h.serve("/v.mp4", 24*mib)
	begun := h.open(video)

	const freeze, thaw = 0xc0045877, 0xc0045878 // FIFREEZE, FITHAW
	dir, err := os.Open(disk.point)
	check(t, err)
	defer dir.Close()
	check(t, unix.IoctlSetInt(int(dir.Fd()), freeze, 0))
	defer unix.IoctlSetInt(int(dir.Fd()), thaw, 0)
	expectBytes(t, begun, f, 0, f.Size)
	h.get(video + "?cold").is(f)
	contains(t, h.rbhorst("status"), "not answering")

	check(t, unix.IoctlSetInt(int(dir.Fd()), thaw, 0))
	eventually(t, "hits again", func() bool { return strings.Contains(h.get(video).is(f).cacheStatus(), "hit") })
}

// JFFS2, which holds state_dir on many routers, refuses such mappings.
func TestNoFileIsMappedSharedAndWritable(t *testing.T) {
	h := newHome(t)
	f := h.serve("/v.mp4", 2*mib)
	h.get(video).is(f)
	h.rbhorst("cache", "pin", video)
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", h.agent.PID()))
	check(t, err)
	contains(t, string(maps), "rbhorst")
	equal(t, "mapping", regexp.MustCompile(`.* .w.s .*`).FindString(string(maps)), "")
}
