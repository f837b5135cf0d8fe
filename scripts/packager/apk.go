package main

import (
	"archive/tar"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"
)

// endOfTar is the two empty blocks that end an archive.
const endOfTar = 2 * 512

func (p pkg) apkName() string { return p.name + "-" + p.version + ".apk" }

// apk is in apk's version 2 format, which OpenWrt installs like its own version 3
// and which tar can show: one archive in two gzip streams, control and then data.
func (p pkg) apk(date time.Time) []byte {
	files := withFolders(slices.Concat(p.files, p.apkLists()))
	data := compress(archive(files, date, func(h *tar.Header, f file) {
		h.Uname, h.Gname = "root", "root"
		if !f.isFolder() {
			sum := sha1.Sum(f.content) // the format's choice; datahash below is SHA-256
			h.PAXRecords = map[string]string{"APK-TOOLS.checksum.SHA1": hex.EncodeToString(sum[:])}
		}
	}))

	size, arch := 0, p.arch
	for _, f := range files {
		size += len(f.content)
	}
	if arch == "all" {
		arch = "noarch"
	}
	info := fmt.Appendf(nil, "pkgname = %s\npkgver = %s\npkgdesc = %s\nbuilddate = %d\nsize = %d\narch = %s\norigin = %[1]s\nlicense = %[7]s\n",
		p.name, p.version, p.title, date.Unix(), size, arch, p.license)
	for _, name := range p.depends {
		info = fmt.Appendf(info, "depend = %s\n", name)
	}
	info = fmt.Appendf(info, "datahash = %x\n", sha256.Sum256(data))

	control := archive(append([]file{{".PKGINFO", 0o644, info}}, p.apkHooks()...), date, func(*tar.Header, file) {})
	return append(compress(control[:len(control)-endOfTar]), data...)
}

// apkLists are what opkg would have recorded by itself. The router's functions find
// the init script by them, and sysupgrade the configuration that was edited.
func (p pkg) apkLists() []file {
	var paths, checksums []string
	for _, f := range p.files {
		paths = append(paths, "/"+f.path)
		if slices.Contains(p.conffiles, "/"+f.path) {
			checksums = append(checksums, fmt.Sprintf("/%s %x", f.path, sha256.Sum256(f.content)))
		}
	}
	slices.Sort(paths)
	base := "lib/apk/packages/" + p.name
	lists := []file{textFile(base+".list", 0o644, lines(paths))}
	if p.conffiles != nil {
		lists = append(lists, textFile(base+".conffiles", 0o644, lines(p.conffiles)), textFile(base+".conffiles_static", 0o644, lines(checksums)))
	}
	return lists
}
