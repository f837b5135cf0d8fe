package feeds

import (
	"context"
	"errors"
	"time"
)

// A Circle is the people whom the owner of a logged-in account knows there. It is an
// [Inbox] or a [DeviceLogin], and is used by one goroutine at a time.
type Circle interface {
	// Friends returns those of the people's IDs who follow the owner and whom the owner
	// follows. IDs from another service or server are never among them.
	Friends(ctx context.Context, ids []string) ([]string, error)
}

// A Person is an account.
type Person struct {
	ID   string // outlasts a change of name, and says which service it is from
	Name string
}

// An Inbox is a Circle in which people show who they are by writing to the owner.
type Inbox interface {
	Circle
	// Messages returns the last message of each recent conversation, unless the owner wrote it.
	Messages(ctx context.Context) ([]Message, error)
}

// A Message is a direct message.
type Message struct {
	From Person
	Text string // as the service gives it: it may be HTML
}

// A DeviceLogin is a Circle in which people show who they are by entering a code on the
// service's site.
type DeviceLogin interface {
	Circle
	Begin(ctx context.Context) (DeviceCode, error)
	// Entered returns who has entered the code, which is zero while nobody has.
	Entered(ctx context.Context, code DeviceCode) (Person, error)
}

// A DeviceCode is one login that is under way.
type DeviceCode struct {
	Code, Page string // what to enter, and where
	Secret     string
	Lifetime   time.Duration
	Interval   time.Duration // the least time between two calls of Entered
}

// ErrDeclined says that a device code was turned down or has expired.
var ErrDeclined = errors.New("the login was declined, or took too long")
