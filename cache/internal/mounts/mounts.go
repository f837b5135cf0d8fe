// Package mounts finds the filesystem that a folder is on, or would be on.
package mounts

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// PointOf returns the mount point above path, which need not exist.
func PointOf(path string) (string, error) {
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return "", err
	}
	path, err = filepath.Abs(path)
	if err != nil {
		return "", err
	}
	for {
		if resolved, err := filepath.EvalSymlinks(path); err == nil || path == "/" {
			return pointIn(string(table), resolved), nil
		}
		path = filepath.Dir(path)
	}
}

// IsSystem reports whether a mount point is a router's own flash or memory.
func IsSystem(point string) bool {
	return slices.Contains([]string{"/", "/overlay", "/rom", "/tmp", "/run", "/dev", "/dev/shm"}, point)
}

func pointIn(table, path string) string {
	longest := "/"
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		// The kernel writes a space as \040.
		point, err := strconv.Unquote(`"` + strings.ReplaceAll(fields[1], `"`, `\"`) + `"`)
		if err == nil && len(point) > len(longest) && strings.HasPrefix(path+"/", point+"/") {
			longest = point
		}
	}
	return longest
}
