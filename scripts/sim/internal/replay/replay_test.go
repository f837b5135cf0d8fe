package replay

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// traceOf takes views as "home title day". Homes 1 to 3 have also watched titles 1 to 5 on day 100.
func traceOf(t *testing.T, views ...string) *Trace {
	t.Helper()
	for i := range 15 {
		views = append(views, fmt.Sprint(1+i/5, 1+i%5, 100))
	}
	var text strings.Builder
	for _, v := range views {
		var home, title, day int
		fmt.Sscan(v, &home, &title, &day)
		fmt.Fprintf(&text, "%d::%d::8::%d\n", home, title, day*secondsPerDay+60)
	}
	path := filepath.Join(t.TempDir(), "ratings.dat")
	os.WriteFile(path, []byte(text.String()), 0o600)
	trace, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func TestEachMethodSeesOnlyWhatItMay(t *testing.T) {
	for name, c := range map[string]struct {
		views []string
		want  []float64 // recent, decayed, overlay, default
	}{
		"two neighbours":       {[]string{"2 9 109", "3 9 109"}, []float64{100, 100, 100, 100}},
		"one neighbour":        {[]string{"2 9 109"}, []float64{100, 100, 100, 0}},
		"one neighbour, twice": {[]string{"2 9 108", "2 9 109"}, []float64{100, 100, 100, 0}},
		"strangers":            {[]string{"7 9 109", "8 9 109"}, []float64{100, 100, 0, 0}},
		"the same day":         {[]string{"2 9 110", "3 9 110"}, []float64{0, 0, 0, 0}},
		"just on the lists":    {[]string{"2 9 20", "3 9 20"}, []float64{0, 100, 100, 100}},
		"off the lists":        {[]string{"2 9 19", "3 9 19"}, []float64{0, 100, 100, 0}},
	} {
		scores, _, err := traceOf(t, append(c.views, "1 9 110")...).Replay(110, 110, 1)
		if !slices.EqualFunc(scores, c.want, func(s Score, want float64) bool { return s.Hit == want }) {
			t.Errorf("%s: got %v, %v; want %v", name, scores, err, c.want)
		}
	}
}

func TestOnlyActiveHomesFirstViewsAreScored(t *testing.T) {
	_, views, err := traceOf(t, "1 9 130", "1 1 130", "2 9 131", "7 9 130").Replay(101, 200, 1)
	if views != 1 {
		t.Errorf("it scored %d views, %v", views, err)
	}
}

func TestTheAgentsPredictorBeatsThePapers(t *testing.T) {
	folder := os.Getenv("RBHORST_SAMPLES")
	if folder == "" {
		t.Skip("RBHORST_SAMPLES is not set")
	}
	trace, err := Read(filepath.Join(folder, "traces", "movietweetings-100k", "ratings.dat"))
	if err != nil {
		t.Fatal(err)
	}
	day, _ := ParseDay("2013-04-15")
	if scores, _, err := trace.Replay(day, day, 10); err != nil || scores[3].Hit <= scores[2].Hit {
		t.Errorf("got %v, %v", scores, err)
	}
}
