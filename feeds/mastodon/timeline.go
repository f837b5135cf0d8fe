package mastodon

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/login"
	"rbhorst/feeds/internal/progress"
	"rbhorst/feeds/internal/web"
)

const (
	pageSize = "40" // the most that a server gives
	maxPages = 10
)

type source struct {
	env     feeds.Env
	client  *web.Client
	profile Profile
}

// New returns an account's public posts or, for a profile without a name, the home
// timeline of whoever has logged in to the server.
func New(env feeds.Env, profile Profile) feeds.Source {
	return &source{env, web.New(env), profile}
}

type place struct {
	Account string `json:"account,omitempty"`
	Newest  string `json:"newest,omitempty"`
}

// A reading is one pass over a timeline.
type reading struct {
	*source
	note  *progress.Note[place]
	path  string
	owner login.Credentials // zero for an account's public posts
	each  func(feeds.Post)
}

func (s *source) Read(ctx context.Context, cursor feeds.Cursor, each func(feeds.Post)) (feeds.Reading, error) {
	r := reading{source: s, each: each}
	prepare := r.preparePublic
	if s.profile.Name == "" {
		var err error
		if r.owner, err = login.Load(s.env, Service, s.profile.Server); err != nil {
			return feeds.Reading{}, err
		}
		prepare = r.prepareHome
	}
	r.note = progress.Resume[place](cursor, s.profile.URL()+" "+r.owner.Account)
	if err := prepare(ctx); err != nil {
		return r.note.Finish(err)
	}
	return r.note.Finish(r.catchUp(ctx))
}

func (r *reading) prepareHome(ctx context.Context) error {
	r.path = "/api/v1/timelines/home"
	return r.note.Describe(r.env.Now(), func() (string, int, error) {
		who, err := verify(ctx, r.client, r.owner)
		return "Home of " + who.handle(r.profile.Server), who.Following, r.explain(err)
	})
}

func (r *reading) preparePublic(ctx context.Context) error {
	if !web.IsName(r.note.Place.Account, "") {
		who, err := r.profile.lookUp(ctx, r.client)
		if err != nil {
			return err
		}
		r.note.Place.Account, r.note.Title = who.ID, who.title(r.profile.Server)
	}
	r.path = "/api/v1/accounts/" + r.note.Place.Account + "/statuses"
	return nil
}

// catchUp pages forwards with min_id, which unlike since_id leaves no gap. A short page
// is not the end: a server drops deleted posts after it has cut the page.
func (r *reading) catchUp(ctx context.Context) error {
	for range maxPages {
		from := r.note.Place.Newest
		page, rebuilding, err := r.page(ctx, from)
		if err != nil {
			return err
		}
		newest, err := r.give(ctx, page)
		switch {
		case err != nil:
			return err
		case rebuilding: // posts older than these may yet appear
			r.note.Warn("The server is rebuilding the timeline, so it will be read again next time.")
			return nil
		case compareIDs(newest, from) <= 0:
			return nil
		}
		r.note.Place.Newest, r.note.Changed = newest, true
		if from == "" {
			return nil
		}
	}
	return nil
}

func (r *reading) page(ctx context.Context, from string) (page []status, rebuilding bool, err error) {
	query := url.Values{"limit": {pageSize}}
	if from != "" {
		query.Set("min_id", from)
	}
	resp, err := r.client.Send(ctx, web.Call{URL: r.profile.Server + r.path, Query: query, Token: r.owner.Access})
	if err != nil {
		return nil, false, err
	}
	defer resp.Body.Close()
	err = web.Decode(resp, &page)
	return page, resp.StatusCode == http.StatusPartialContent, r.explain(err)
}

// give returns the ID of the page's newest status.
func (r *reading) give(ctx context.Context, page []status) (string, error) {
	strangers, err := r.strangers(ctx, page)
	if err != nil {
		return "", err
	}
	newest := ""
	for _, s := range slices.Backward(page) {
		followed := s.Account.ID != r.owner.Account && !slices.Contains(strangers, s.Account.ID)
		s.give(r.profile.Server, followed, r.each)
		if web.IsName(s.ID, "") && compareIDs(s.ID, newest) > 0 {
			newest = s.ID
		}
	}
	return newest, nil
}

// strangers returns the accounts that are on a home page only through a followed hashtag.
func (r *reading) strangers(ctx context.Context, page []status) ([]string, error) {
	var doubtful []string
	for _, s := range page {
		if len(s.Tags) > 0 && s.Reblog == nil && !slices.Contains(doubtful, s.Account.ID) {
			gives := false
			if s.give(r.profile.Server, false, func(feeds.Post) { gives = true }); gives {
				doubtful = append(doubtful, s.Account.ID)
			}
		}
	}
	if doubtful == nil || r.owner.Access == "" {
		return nil, nil
	}
	// A server that will not tell leaves them strangers.
	relations, err := relationsTo(ctx, r.client, r.owner, doubtful)
	if err != nil && web.Status(err) == 0 {
		return nil, err
	}
	for _, relation := range relations {
		doubtful = slices.DeleteFunc(doubtful, func(id string) bool { return relation.Following && id == relation.ID })
	}
	return doubtful, nil
}

func (r *reading) explain(err error) error {
	if r.owner.Access == "" {
		return explainPublic(err)
	}
	return explainOwn(err, r.owner)
}

func explainOwn(err error, owner login.Credentials) error {
	switch web.Status(err) {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusUnprocessableEntity:
		return owner.Dead()
	}
	return err
}

// compareIDs orders IDs as Mastodon says to: they are not always numbers.
func compareIDs(a, b string) int {
	return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
}
