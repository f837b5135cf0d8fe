package store

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"syscall"
)

const (
	// BlockSize is the unit that has a hash.
	BlockSize = 1 << 20

	// chunkSize is how much of an object one file holds. FAT has no holes, so
	// a seek into a new file costs up to this many zeros.
	chunkSize = 8 * BlockSize

	shardCount = 256
)

// An ID names an object: the start of the SHA-256 of its key.
type ID [16]byte

// IDOf returns the ID for a key.
func IDOf(key string) ID {
	sum := sha256.Sum256([]byte(key))
	return ID(sum[:len(ID{})])
}

func (id ID) shard() int { return int(id[0]) }

// A generation tells the versions of an object apart in their files' names, so
// that no crash can leave one version's bytes under another's description.
type generation uint64

type fileKind int

const (
	foreignFile fileKind = iota
	metaFile
	pinFile
	tempFile
	dataFile
)

const (
	metaSuffix = ".meta"
	pinSuffix  = ".pin"
	tempSuffix = ".tmp"
)

func shardName(shard int) string { return fmt.Sprintf("%02x", shard) }

func (id ID) path(suffix string) string {
	name := hex.EncodeToString(id[:])
	return name[:2] + "/" + name + suffix
}

func (id ID) dataPath(gen generation, chunk int64) string {
	return id.path("." + strconv.FormatUint(uint64(gen), 16) + "." + strconv.FormatInt(chunk, 16))
}

// parseName is the inverse of path and dataPath, without the folder.
func parseName(name string) (id ID, gen generation, kind fileKind) {
	digits, rest, _ := strings.Cut(name, ".")
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(id) {
		return id, 0, foreignFile
	}
	id = ID(raw)
	switch "." + rest {
	case metaSuffix:
		return id, 0, metaFile
	case pinSuffix:
		return id, 0, pinFile
	case tempSuffix:
		return id, 0, tempFile
	}
	version, chunk, _ := strings.Cut(rest, ".")
	n, versionErr := strconv.ParseUint(version, 16, 64)
	if _, chunkErr := strconv.ParseUint(chunk, 16, 63); versionErr != nil || chunkErr != nil {
		return id, 0, foreignFile
	}
	return id, generation(n), dataFile
}

// create opens one of an object's files for writing, and makes its shard's
// folder if need be.
func (s *Store) create(id ID, path string, flags int) (*os.File, error) {
	flags |= os.O_WRONLY | os.O_CREATE
	f, err := s.objects.OpenFile(path, flags, 0o600)
	if errors.Is(err, os.ErrNotExist) {
		if err = s.objects.Mkdir(shardName(id.shard()), 0o700); err == nil {
			f, err = s.objects.OpenFile(path, flags, 0o600)
		}
	}
	return f, s.noteWrite(err)
}

// unlink removes one of an object's files and reports whether it was there.
func (s *Store) unlink(id ID, path string) bool {
	info, err := s.objects.Lstat(path)
	if err != nil || s.noteWrite(s.objects.Remove(path)) != nil {
		return false
	}
	s.space.add(id, tally{Bytes: -diskBytes(info)})
	return true
}

// diskBytes is the space that a file takes: less than its size if it has
// holes, and more on a disk with large clusters.
func diskBytes(info fs.FileInfo) int64 {
	if raw, ok := info.Sys().(*syscall.Stat_t); ok {
		return raw.Blocks * 512
	}
	return info.Size()
}
