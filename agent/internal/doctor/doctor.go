// Package doctor finds what keeps an agent from working, or makes it risky here.
// It only reads.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/api"
	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/disks"
	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/manage"
	"rbhorst/agent/internal/units"
	"rbhorst/cache/mounts"
)

// A Level says how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Problem Level = "problem"
)

// A Finding is one result. Unless it is OK, its message ends with the fix.
type Finding struct {
	Level   Level  `json:"level"`
	Topic   string `json:"topic"`
	Message string `json:"message"`
}

// An exam collects findings about one configuration.
type exam struct {
	machine  machine.Machine
	config   *config.Config
	status   *api.Status // nil if the agent is not running
	findings []Finding
}

func (e *exam) note(level Level, topic, message string) {
	e.findings = append(e.findings, Finding{level, topic, message})
}

// Examine checks the configuration in a file, and this machine against it.
func Examine(ctx context.Context, file string, built time.Time) []Finding {
	e := exam{machine: machine.This()}
	var err error
	if e.config, err = config.Load(file, config.CurrentUser()); err != nil {
		for mistake := range strings.SplitSeq(err.Error(), "\n") {
			e.note(Problem, "config", mistake)
		}
		return e.findings
	}
	e.note(OK, "config", e.config.Source())
	for _, warning := range e.config.Warnings {
		e.note(Warning, "config", warning)
	}
	if e.config.Disabled {
		e.note(Warning, "agent", config.TurnedOff)
		return e.findings
	}
	e.checkAgent(ctx)
	e.checkService(ctx)
	e.checkClock(time.Now(), built)
	e.checkZone()
	e.checkDisk(ctx)
	e.checkPorts()
	e.checkInterception()
	e.checkOverlay()
	e.checkPrefetch()
	e.checkWiFi(ctx)
	e.checkMesh(ctx)
	e.checkParents()
	e.checkWeb()
	e.checkHTTPS()
	return e.findings
}

func (e *exam) checkAgent(ctx context.Context) {
	status, err := api.Client{Socket: e.config.Socket}.Status(ctx)
	switch {
	case errors.Is(err, manage.ErrNotRunning):
		e.note(Warning, "agent", "not running: start it with "+e.machine.HowToStart())
		if err := writable(filepath.Dir(e.config.Socket)); err != nil {
			e.note(Problem, "agent", err.Error()+": set 'option state_dir' to a folder that rbhorst may write")
		}
	case err != nil:
		e.note(Problem, "agent", err.Error())
	default:
		e.status = &status
		e.note(OK, "agent", fmt.Sprintf("%s, up %s", status.Version, status.Uptime()))
		if status.Outdated {
			e.note(Warning, "agent", "it runs with an earlier version of its configuration: reload it")
		}
	}
}

func (e *exam) checkDisk(ctx context.Context) {
	settings := e.config.Cache
	if settings.Dir == "" {
		e.note(Warning, "cache", settings.CheckDir().Error())
		return
	}
	mount, _ := mounts.Of(settings.Dir) // CheckDir reports a table that cannot be read
	if err := settings.CheckDir(); err != nil {
		e.note(Problem, "cache", err.Error())
		if mount.IsSystem() {
			e.adviseOnDisks(ctx)
		}
		return
	}
	if mount.ReadOnly && !mount.IsSystem() {
		e.note(Problem, "disk", mount.Point+disks.ReadOnlyAdvice)
		return
	}
	if e.status != nil && e.status.Cache.Dir == settings.Dir && e.status.Cache.Problem != "" {
		e.note(Problem, "cache", e.status.Cache.Problem)
		return
	}
	var disk unix.Statfs_t
	if err := errors.Join(writable(settings.Dir), unix.Statfs(nearestExisting(settings.Dir), &disk)); err != nil {
		e.note(Problem, "cache", err.Error()+": set 'option dir' to a folder that rbhorst may write")
		return
	}
	free, size := int64(disk.Bavail)*int64(disk.Bsize), int64(disk.Blocks)*int64(disk.Bsize)
	e.note(OK, "cache", fmt.Sprintf("%s, with %s free", settings.Dir, units.Size(free)))
	e.checkMountAtBoot(ctx)
	if settings.Size > size {
		e.note(Warning, "cache", fmt.Sprintf("the disk holds only %s, so the cache stays below its size: lower 'option size'", units.Size(size)))
	}
	if settings.MinFree >= size {
		e.note(Warning, "cache", fmt.Sprintf("min_free is more than the whole disk's %s, so it is ignored: lower it", units.Size(size)))
	}
	switch uint32(disk.Type) {
	case unix.TMPFS_MAGIC:
		e.note(Warning, "cache", "the folder is in memory, so it takes RAM and is lost at a reboot: move it to a disk")
	case unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC, unix.FUSE_SUPER_MAGIC:
		e.note(Warning, "cache", "a power cut can damage this filesystem, so every hit is hashed, which is slow on a router: format the disk as ext4")
	case unix.JFFS2_SUPER_MAGIC, ubifsMagic, unix.OVERLAYFS_SUPER_MAGIC:
		if e.machine.IsOpenWrt() {
			e.note(Warning, "cache", "the folder is on the router's flash, which a cache wears out: move it to a USB disk")
		}
	}
}

const ubifsMagic = 0x24051905

// writable reports whether a folder can be written, or else created.
func writable(dir string) error {
	existing := nearestExisting(dir)
	if info, err := os.Stat(existing); err != nil || !info.IsDir() {
		return fmt.Errorf("%s is not a folder", existing)
	}
	if err := unix.Access(existing, unix.W_OK); err != nil {
		return fmt.Errorf("cannot write to %s (%w)", existing, err)
	}
	return nil
}

func nearestExisting(path string) string {
	for {
		if _, err := os.Stat(path); err == nil || path == filepath.Dir(path) {
			return path
		}
		path = filepath.Dir(path)
	}
}

func (e *exam) checkPorts() {
	for _, address := range e.config.Proxy.Listen {
		e.checkPort("proxy", address, "'option listen'")
		if at, err := netip.ParseAddrPort(address); e.config.Proxy.Allow == nil && (err == nil && !at.Addr().IsLoopback() || address[0] == ':') {
			e.note(Warning, "proxy", "other devices can reach "+address+" but will be refused: name their network with 'list allow'")
		}
	}
	if len(e.config.Intercept.Devices) > 0 {
		e.checkPort("intercept", ":"+strconv.Itoa(int(e.config.Intercept.Port)), "'option port'")
	} else if len(e.config.Proxy.Listen) == 0 {
		fix := "add an intercept section or a proxy section"
		if e.machine.IsOpenWrt() {
			fix = "run 'rbhorst setup'"
		}
		e.note(Warning, "intercept", "no device can use the cache: "+fix)
	}
}

func (e *exam) checkPort(topic, address, option string) {
	if e.status != nil && !e.status.Outdated {
		e.note(OK, topic, "listening on "+address)
		return
	}
	if e.status != nil {
		return // it may be the agent's own, until the reload
	}
	l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address)
	switch {
	case err == nil:
		_ = l.Close()
		e.note(OK, topic, address+" is free")
	case errors.Is(err, syscall.EADDRINUSE):
		e.note(Problem, topic, address+" is in use: stop the program that has it, or change "+option)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		e.note(Warning, topic, address+" is not an address of this machine just now: check "+option)
	default:
		e.note(Problem, topic, err.Error()+": change "+option)
	}
}
