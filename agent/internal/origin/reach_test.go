package origin

import "testing"

func TestAFeedsOwnHostIsFoundInEverySpelling(t *testing.T) {
	for _, location := range []string{
		"http://nas.test:8080/show.xml", "nas.test/show.xml", "@ann@nas.test",
		"feed://nas.test/show.xml", "feed:http://nas.test/show.xml", "podcast://https://nas.test/show.xml",
	} {
		if got := ReachOf(location).Host; got != "nas.test" {
			t.Errorf("%s: got %q", location, got)
		}
	}
}
