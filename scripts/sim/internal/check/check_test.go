package check

import (
	"math"
	"strings"
	"testing"
)

func TestAFigureOutsideItsToleranceFails(t *testing.T) {
	for name, claim := range map[string]func(*report, float64){
		"published": func(r *report, x float64) { r.published("", 0.5, x, 0.1) },
		"reference": func(r *report, x float64) { r.reference("", 0.5, x, 0.1) },
		"between":   func(r *report, x float64) { r.between("", none, x, 0.4, 0.6) },
		"at most":   func(r *report, x float64) { r.atMost("", none, x, 0.6) },
		"at least":  func(r *report, x float64) { r.atLeast("", none, -x, -0.6) },
		"trend":     func(r *report, x float64) { r.trend("", none, []float64{0.6, x, 0}, falling) },
		"split":     func(r *report, x float64) { r.split("", split{0, 0, 0.5}, split{0, 0, x}, 0.1) },
	} {
		for measured, fails := range map[float64]bool{0.55: false, 0.65: true, math.NaN(): true} {
			var out strings.Builder
			r := &report{out: &out}
			claim(r, measured)
			if err := r.conclude(); (err != nil) != fails || strings.HasPrefix(out.String(), "FAIL") != fails {
				t.Errorf("%s of %v: %v\n%s", name, measured, err, &out)
			}
		}
	}
}
