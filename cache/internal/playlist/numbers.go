package playlist

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

// These bounds leave room to add two values. A period may start at its
// distance from 1970.
const (
	maxNumber   = 1<<62 - 1
	maxDuration = 100 * 365 * 24 * time.Hour
	maxHeight   = 1<<16 - 1
)

var errDuration = errors.New("it has a malformed duration")

// decimal reads a finite number, with or without a fraction.
func decimal(text string) (float64, bool) {
	f, err := strconv.ParseFloat(trim(text), 64)
	return f, err == nil && f >= -maxNumber && f <= maxNumber
}

// whole reads an integer, which packagers also write as 2000.0 or 2e3.
func whole(text string) (int64, bool) {
	digits, _, _ := strings.Cut(trim(text), ".")
	if n, err := strconv.ParseInt(digits, 10, 63); err == nil && !strings.ContainsAny(text, "eE") {
		_, ok := decimal(text)
		return n, ok
	}
	f, ok := decimal(text)
	if !ok || f >= maxNumber {
		return 0, false
	}
	return int64(f), true
}

// hint reads a figure that only guides the choice of tracks, so that nonsense
// can count as not given.
func hint(text string, limit int64) int64 {
	if n, ok := whole(text); ok && n > 0 && n <= limit {
		return n
	}
	return 0
}

// seconds converts s, which is not negative, and stops at maxDuration.
func seconds(s float64) time.Duration {
	return time.Duration(min(s, maxDuration.Seconds())*1e6+0.5) * time.Microsecond
}

// isoDuration reads the like of P1DT2H3M4.5S. Any part may have a fraction.
func isoDuration(text string) (time.Duration, error) {
	rest, ok := strings.CutPrefix(strings.ReplaceAll(strings.ToUpper(trim(text)), ",", "."), "P")
	if !ok {
		return 0, errDuration
	}
	const day = 24 * 60 * 60
	lengths := [...]float64{365 * day, 30 * day, 7 * day, day, 60 * 60, 60, 1}
	units, total := "YMWD", 0.0 // M is a month before the T, and a minute after it
	for rest != "" {
		if rest[0] == 'T' {
			units, rest = "----HMS", rest[1:]
			continue
		}
		end := strings.IndexAny(rest, "YMWDHS")
		if end < 0 {
			return 0, errDuration
		}
		count, ok := decimal(rest[:end])
		unit := strings.IndexByte(units, rest[end])
		if !ok || count < 0 || unit < 0 {
			return 0, errDuration
		}
		total, rest = total+count*lengths[unit], rest[end+1:]
	}
	if total > maxDuration.Seconds() {
		return 0, errDuration
	}
	return seconds(total), nil
}
