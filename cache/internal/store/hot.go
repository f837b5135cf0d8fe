package store

// The objects kept in memory after use are bounded twice, since a film has
// thousands of pieces and a segment has one.
const (
	maxHotObjects = 512
	maxHotPieces  = 16 << 10
)

// A hotList is the objects that nobody holds, in the order of their release. Every hit
// takes one out and puts it back, so the links are in the objects, where that allocates nothing.
type hotList struct {
	oldest, newest  *Object
	objects, pieces int
}

func (l *hotList) overfull() bool { return l.objects > maxHotObjects || l.pieces > maxHotPieces }

func (l *hotList) add(o *Object) {
	t := &o.tenancy
	t.weight, t.older = o.weight(), l.newest
	if l.newest != nil {
		l.newest.tenancy.newer = o
	} else {
		l.oldest = o
	}
	l.newest, l.objects, l.pieces = o, l.objects+1, l.pieces+t.weight
}

func (l *hotList) remove(o *Object) {
	t := &o.tenancy
	if t.older != nil {
		t.older.tenancy.newer = t.newer
	} else {
		l.oldest = t.newer
	}
	if t.newer != nil {
		t.newer.tenancy.older = t.older
	} else {
		l.newest = t.older
	}
	t.older, t.newer, l.objects, l.pieces = nil, nil, l.objects-1, l.pieces-t.weight
}
