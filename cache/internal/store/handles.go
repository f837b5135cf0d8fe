package store

import (
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// maxHandles is how many data files stay open between uses, each for a second or two.
const maxHandles = 256

// A handle is an open data file, and how it was when its pieces were last held against it.
// One caller has it at a time.
type handle struct {
	*os.File
	of   chunkID
	seen mark
	idle bool // since the last sweep
}

// A mark changes with every write to a file.
type mark struct{ size, stamp int64 }

func markOf(file os.FileInfo) mark { return mark{file.Size(), file.ModTime().UnixNano()} }

type chunkID struct {
	gen     generation
	chunk   int64
	writing bool
}

// unchanged asks only the kernel's memory, so it cannot hang with the disk.
func (h *handle) unchanged() bool {
	var now unix.Stat_t
	return unix.Fstat(int(h.Fd()), &now) == nil && now.Nlink > 0 && h.seen == mark{now.Size, now.Mtim.Nano()}
}

// handles spare each read and write the way through the folders, and a hit the goroutine
// that guards it.
type handles struct {
	mu    sync.Mutex
	open  map[chunkID][]*handle // nil if none are to be kept
	count int
}

// take returns a file that nobody else has changed, or nil.
func (hs *handles) take(id chunkID) *handle {
	hs.mu.Lock()
	var h *handle
	if spare := hs.open[id]; len(spare) > 0 {
		h, hs.open[id] = spare[len(spare)-1], spare[:len(spare)-1]
		hs.count--
		id.writing = true
		if writers := hs.open[id]; len(writers) > 0 {
			h.seen = writers[0].seen // or a viewer who follows a write would open the file anew each time
		}
	}
	hs.mu.Unlock()
	if h != nil && !h.unchanged() {
		_ = h.Close()
		return nil
	}
	return h
}

// keep reports whether it has taken the file.
func (hs *handles) keep(h *handle) bool {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	kept := hs.open != nil && hs.count < maxHandles
	if kept {
		h.idle, hs.open[h.of] = false, append(hs.open[h.of], h)
		hs.count++
	}
	return kept
}

// put keeps or closes a file that was only read.
func (hs *handles) put(h *handle) {
	if !hs.keep(h) {
		_ = h.Close()
	}
}

// sweep closes those that nobody has used since the sweep before.
func (hs *handles) sweep() {
	hs.closeWhere(func(h *handle) bool { was := h.idle; h.idle = true; return was })
}

// forget lets the space of an object's deleted files go at once.
func (hs *handles) forget(gen generation) {
	hs.closeWhere(func(h *handle) bool { return h.of.gen == gen })
}

func (hs *handles) stop() {
	hs.mu.Lock()
	open := hs.open
	hs.open = nil
	hs.mu.Unlock()
	for _, spare := range open {
		closeAll(spare)
	}
}

func (hs *handles) closeWhere(goes func(*handle) bool) {
	var going []*handle
	hs.mu.Lock()
	for id, spare := range hs.open {
		hs.open[id] = slices.DeleteFunc(spare, func(h *handle) bool {
			if !goes(h) {
				return false
			}
			going = append(going, h)
			return true
		})
		if len(hs.open[id]) == 0 {
			delete(hs.open, id)
		}
	}
	hs.count -= len(going)
	hs.mu.Unlock()
	closeAll(going)
}

func closeAll(going []*handle) {
	for _, h := range going {
		_ = h.Close() // where handles are kept, a write has no error left to report
	}
}
