package overlay

import (
	"fmt"
	"log/slog"
	"sync"
)

// A trouble is a way in which the overlay does less than it could. None of them
// keeps anything from coming from its origin.
type trouble int

const (
	alone trouble = iota
	smallBuffers
	noDatabase
	unsaved
	troubleKinds
)

// troubles logs each trouble once, when it begins.
type troubles struct {
	log *slog.Logger

	mu      sync.Mutex
	current [troubleKinds]error
}

// set ends a trouble if err is nil.
func (t *troubles) set(kind trouble, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && t.current[kind] == nil {
		t.log.Warn(err.Error())
	}
	t.current[kind] = err
}

func (t *troubles) list() (texts []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, err := range t.current {
		if err != nil {
			texts = append(texts, err.Error())
		}
	}
	return texts
}

// checkBuffer goes by what quic-go was granted. Root is granted all that it asks for.
func (t *troubles) checkBuffer(size int) {
	const enough = 2 << 20
	if size < enough {
		t.set(smallBuffers, fmt.Errorf("the UDP receive buffer is only %d KiB, which slows transfers from neighbours: "+
			"run 'sysctl -w net.core.rmem_max=%d net.core.wmem_max=%[2]d' and restart rbhorst", size>>10, 2*enough))
	}
}
