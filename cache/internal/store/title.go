package store

import (
	"errors"
	"slices"

	"rbhorst/cache/internal/rules"
)

// maxMembers bounds a head at 3 MiB of memory.
const maxMembers = 1 << 17

var errTooManyMembers = errors.New("the stream has too many files")

// A Member is a file that a head has taken into its title. It may have been removed
// since, or taken by another title.
type Member struct {
	ID   ID
	Slot rules.Slot
}

// HeadID returns the ID of a title's head.
func HeadID(title rules.TitleName) ID { return IDOf("title\n" + string(title[:])) }

// headID returns the head that the object says it belongs to.
func (o *Object) headID() (ID, bool) {
	if part := o.Entry().Part; part != (rules.Part{}) {
		return HeadID(part.Title), true
	}
	return ID{}, false
}

// Head returns the head of the title that the object is part of, held, or nil.
func (o *Object) Head() *Object {
	id, isPart := o.headID()
	if !isPart {
		return nil
	}
	head, err := o.store.Get(id)
	if err != nil {
		return nil
	}
	if head.Entry().Title == nil || !slices.Contains(head.Members(), Member{o.id, o.Entry().Part.Slot}) {
		head.Release()
		return nil
	}
	return head
}

// Members returns a head's members, the latest last. They must not be changed.
func (o *Object) Members() []Member {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return o.members
}

// Adopt makes a file part of the title that o is the head of. From then on they are
// used, pinned and evicted together.
func (o *Object) Adopt(file *Object, part rules.Part) error {
	member := Member{file.id, part.Slot}
	listed := slices.Contains(o.Members(), member)
	if listed && file.Entry().Part == part {
		return nil
	}
	pinned := false
	err := o.change(func() error {
		if pinned = o.Pinned(); listed {
			return nil
		} else if len(o.members) >= maxMembers {
			return errTooManyMembers
		}
		o.editPieces(func() { o.members = append(o.members, member) })
		return o.record()
	})
	if err != nil {
		return err
	}
	file.Update(func(e rules.Entry) *rules.Entry { e.Part = part; return &e })
	if file.Touch(); pinned {
		return file.change(func() error { return file.setPin(true) })
	}
	return nil
}

// EachPart visits the files that are still part of o's title, without counting as a
// use. One that fills several slots is visited for each.
func (o *Object) EachPart(visit func(*Object, rules.Slot) error) error {
	for _, m := range o.Members() {
		var part *Object
		err := o.withPart(m, func(found *Object) error { found.Retain(); part = found; return nil })
		if part != nil {
			err = visit(part, m.Slot)
			part.Release()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// withPart works on a member under its lock, if it is still part of o's title.
func (o *Object) withPart(m Member, work func(*Object) error) error {
	err := o.store.with(m.ID, func(part *Object) error {
		if id, _ := part.headID(); id != o.id {
			return nil
		}
		return work(part)
	})
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// withParts is withPart for every member.
func (o *Object) withParts(work func(*Object) error) error {
	for _, m := range o.Members() {
		if err := o.withPart(m, work); err != nil {
			return err
		}
	}
	return nil
}

// with works on a stored object under its lock, however long the disk takes.
func (s *Store) with(id ID, work func(*Object) error) error {
	return s.locked(id, func() error {
		o, err := s.acquire(id, false)
		if err != nil {
			return err
		}
		defer o.releaseLocked()
		return work(o)
	})
}
