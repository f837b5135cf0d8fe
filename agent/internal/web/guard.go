package web

import (
	"cmp"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// guard refuses a name that someone on the internet may own, for they could point it at the
// router and so make their page one of ours.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("X-Frame-Options", "DENY")
		if !isOurs(r.Host, s.env.API.Agent.Config().Web.Names) {
			http.Error(w, "the router does not go by this name: use its IP address, or add the name with 'list name' in the web section", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func isOurs(authority string, names []string) bool {
	host := strings.TrimSuffix(strings.ToLower((&url.URL{Host: authority}).Hostname()), ".")
	_, notIP := netip.ParseAddr(host)
	return notIP == nil || host != "" && !strings.Contains(host, ".") || slices.Contains(names, host) ||
		slices.ContainsFunc([]string{".lan", ".local", ".home.arpa", ".internal", ".localhost"}, func(ending string) bool { return strings.HasSuffix(host, ending) })
}

// sameOrigin refuses what another site has made a browser ask, whatever the method: even to
// read a title is a view of it.
func sameOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fromAnotherSite(r) {
			http.Error(w, "another site has asked for this: open it from the router's own page, or paste its address", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// fromAnotherSite cannot rely on Sec-Fetch-Site, which browsers send only to secure addresses.
func fromAnotherSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	source := cmp.Or(r.Header.Get("Origin"), r.Header.Get("Referer"))
	u, err := url.Parse(source)
	return source != "" && (err != nil || !strings.EqualFold(u.Host, r.Host))
}
