package setup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"rbhorst/agent/internal/disks"
	"rbhorst/agent/internal/intercept"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/units"
)

const (
	mib = 1 << 20
	gib = 1 << 30

	minFree = 64 * mib
)

// findLAN keeps the listed devices if they exist, so that a second run changes nothing.
func (w *Wizard) findLAN(ctx context.Context, edit *edit) ([]string, error) {
	unusable := func(name string) bool { return intercept.Obstacle(name, w.Network) != "" }
	if w.Device != "" {
		if unusable(w.Device) {
			return nil, fmt.Errorf("--device %s: %s", w.Device, intercept.Obstacle(w.Device, w.Network))
		}
		return []string{w.Device}, nil
	}
	if listed := strings.Fields(edit.get("intercept", "device")); len(listed) > 0 && !slices.ContainsFunc(listed, unusable) {
		return listed, nil
	}
	named, _ := w.Machine.Run(ctx, "uci", "-q", "get", "network.lan.device") // a LAN may have another name
	candidates := []string{named}
	for _, d := range w.Network {
		if d.Kind == "bridge" && !d.Uplink() {
			candidates = append(candidates, d.Name)
		}
	}
	candidates = slices.DeleteFunc(candidates, unusable)
	if len(candidates) == 0 || candidates[0] != named && len(candidates) > 1 {
		return nil, errors.New("cannot tell which network device is the LAN: name it with --device; 'ip addr' lists them")
	}
	return candidates[:1], nil
}

func (w *Wizard) findFolder(ctx context.Context, edit *edit) (dir, size string, err error) {
	configured := edit.get("cache", "dir")
	found := disks.Find(ctx, w.Machine)
	wanted := cmp.Or(w.Dir, configured)
	i := slices.IndexFunc(found, func(d disks.Disk) bool { return d.Ready() && holds(d, wanted) })
	switch {
	case i < 0 && w.Dir != "":
		return "", "", fmt.Errorf("%s is not on a mounted, writable disk: 'rbhorst setup --list' shows the disks", w.Dir)
	case len(found) == 0 || !found[0].Ready() && !found[0].Mountable():
		return "", "", w.noDisk(found)
	}

	d := found[max(i, 0)]
	fmt.Fprintf(w.Out, "Found %s: %s, %s.\n", d.Device, d.Filesystem, units.Size(d.Size))
	if len(found) > 1 && w.Dir == "" {
		fmt.Fprintln(w.Out, "There are others: 'rbhorst setup --list' shows them, and --dir chooses one.")
	}
	if d, err = w.keepMounted(ctx, d); err != nil {
		return "", "", err
	}
	if dir = wanted; !holds(d, dir) {
		dir = path.Join(d.MountPoint, "rbhorst")
	}
	dir = path.Clean(dir)

	// The free space says little about a cache that has already taken some of it.
	if dir == configured && w.Machine.Has(dir+"/objects") && (edit.get("cache", "size") != "" || edit.get("intercept", "enabled") != "0") {
		return dir, cmp.Or(w.Size, edit.get("cache", "size")), nil
	}
	if d.Free < minFree {
		return "", "", fmt.Errorf("%s has only %s free: delete something there, or use another disk", d.MountPoint, units.Size(d.Free))
	}
	return dir, cmp.Or(w.Size, proposeSize(d.Free)), nil
}

func holds(d disks.Disk, dir string) bool {
	return strings.HasPrefix(path.Clean(dir)+"/", d.MountPoint+"/")
}

// proposeSize leaves a fifth for whatever else the disk is used for.
func proposeSize(free int64) string {
	size := free / 5 * 4
	if size >= 20*gib {
		return fmt.Sprint(size/gib, "G")
	}
	return fmt.Sprint(size/(10*mib)*10, "M")
}

func (w *Wizard) noDisk(found []disks.Disk) error {
	lines := []string{"there is no disk to cache on yet:"}
	for i, step := range disks.Advice(w.Machine, found) {
		lines = append(lines, fmt.Sprintf("  %d. %s", i+1, step))
	}
	return errors.New(strings.Join(lines, "\n"))
}

// keepMounted sees to it that the disk is mounted now and after every boot.
func (w *Wizard) keepMounted(ctx context.Context, d disks.Disk) (disks.Disk, error) {
	if d.UUID == "" {
		fmt.Fprintf(w.Out, "Nothing will mount it after a reboot. For that: %s, and run setup again.\n", w.Machine.Install("block-mount"))
		return d, nil
	}
	fstab, err := w.begin(ctx, "fstab")
	if err != nil {
		return d, err
	}
	point := planMount(fstab, d, w.Machine.Read("/proc/mounts"))
	if fstab.commands == nil && d.Ready() {
		return d, nil
	}
	if err := w.ask(fmt.Sprintf("Mount it at %s, now and at every boot? Its files stay as they are.", point)); err != nil {
		return d, err
	}
	if err := fstab.commit(ctx); err != nil || d.Ready() {
		return d, err
	}
	_, _ = w.Machine.Run(ctx, "block", "mount") // its status is not about our disk
	for _, now := range disks.Find(ctx, w.Machine) {
		if now.Device == d.Device && now.Ready() {
			return now, nil
		}
	}
	return d, w.noDisk([]disks.Disk{d})
}

// planMount enables the disk's entry, which block-mount's own install leaves
// disabled, or adds one. It returns the mount point.
func planMount(fstab *edit, d disks.Disk, mounted string) string {
	taken, n := strings.Fields(mounted), 0
	for _, s := range fstab.sections {
		if s.Type != "mount" {
			continue
		}
		target := strings.Join(s.Values("target"), "")
		if names(s, d) && target != "" && (!d.Ready() || target == d.MountPoint) {
			if slices.Equal(s.Values("enabled"), []string{"0"}) {
				fstab.run("set", fmt.Sprintf("fstab.@mount[%d].enabled=1", n))
			}
			return target
		}
		taken, n = append(taken, target), n+1
	}

	point := cmp.Or(d.MountPoint, "/mnt/usb")
	for i := 2; !d.Ready() && slices.Contains(taken, point); i++ {
		point = fmt.Sprint("/mnt/usb", i)
	}
	fstab.run("add", "fstab", "mount")
	for _, setting := range []string{"uuid=" + d.UUID, "target=" + point, "enabled=1"} {
		fstab.run("set", "fstab.@mount[-1]."+setting)
	}
	return point
}

func names(s *uci.Section, d disks.Disk) bool {
	return strings.EqualFold(strings.Join(s.Values("uuid"), ""), d.UUID) || slices.Contains(s.Values("device"), d.Device)
}
