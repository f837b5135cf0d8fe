package feeds

import "testing"

func TestUnwrap(t *testing.T) {
	for address, want := range map[string]string{
		"feed://a.test/show":          "https://a.test/show",
		"ITPC://a.test:8080/show":     "http://a.test:8080/show",
		"rss://a.test:8443?port=:80":  "https://a.test:8443?port=:80",
		"pcast://me:secret@a.test/":   "https://me:secret@a.test/",
		"feed:http://a.test/show":     "http://a.test/show",
		"podcast://https://a.test/":   "https://a.test/",
		"feed://a.test/?u=http://b/c": "https://a.test/?u=http://b/c",
		"https://a.test/show":         "https://a.test/show",
	} {
		if got, wrapped := Unwrap(address); got != want || wrapped != (address != want) {
			t.Errorf("%s: got %s, %t", address, got, wrapped)
		}
	}
}
