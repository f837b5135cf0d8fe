package web

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"
)

const (
	defaultPause = 5 * time.Minute // after a 429 that names no time
	maxPause     = 24 * time.Hour
	// Counts of seconds above this are Unix times: no service asks for a pause of years.
	unixThreshold = 1e9
)

// askedPause returns how long a reply asks its client to wait, and whether it refused
// the request on that ground.
func askedPause(resp *http.Response, now time.Time) (pause time.Duration, refused bool) {
	h := resp.Header
	// The server's own clock is the one that its times refer to.
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	retry := h.Get("Retry-After")
	reset := cmp.Or(h.Get("X-Ratelimit-Reset"), h.Get("Ratelimit-Reset"))
	switch {
	case resp.StatusCode == http.StatusTooManyRequests, resp.StatusCode == http.StatusServiceUnavailable && retry != "":
		return cmp.Or(until(retry, now), until(reset, now), defaultPause), true
	case cmp.Or(h.Get("X-Ratelimit-Remaining"), h.Get("Ratelimit-Remaining")) == "0":
		return until(reset, now), false
	}
	return 0, false
}

// until reads seconds, a Unix time, an ISO 8601 time or an HTTP date. It returns 0 for anything else.
func until(value string, now time.Time) time.Duration {
	var end time.Time
	if seconds, err := strconv.ParseUint(value, 10, 40); err == nil && seconds > unixThreshold {
		end = time.Unix(int64(seconds), 0)
	} else if err == nil {
		end = now.Add(time.Duration(seconds) * time.Second)
	} else if end, err = time.Parse(time.RFC3339, value); err != nil {
		if end, err = http.ParseTime(value); err != nil {
			return 0
		}
	}
	return min(max(end.Sub(now), time.Second), maxPause)
}

// pauses are the hosts that are being left alone.
type pauses []pause

type pause struct {
	host     string
	from, to time.Time
}

func (p *pauses) add(host string, now time.Time, length time.Duration) {
	*p = slices.DeleteFunc(*p, func(old pause) bool { return old.host == host || !old.covers(now) })
	*p = append(*p, pause{host, now, now.Add(length)})
}

func (p pauses) left(host string, now time.Time) time.Duration {
	for _, one := range p {
		if one.host == host && one.covers(now) {
			return one.to.Sub(now)
		}
	}
	return 0
}

// covers is false if the clock was set back, or the pause would last for years.
func (p pause) covers(now time.Time) bool {
	return !now.Before(p.from) && now.Before(p.to)
}
