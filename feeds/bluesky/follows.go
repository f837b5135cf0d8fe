package bluesky

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/progress"
	"rbhorst/feeds/internal/web"
)

const (
	authorsPerReading = 100
	pagesPerAuthor    = 3
	videosPerPage     = "20"
	firstRoundReach   = 7 * 24 * time.Hour
	maxRoundPages     = 100 // ends a round whose cursors go in a circle
)

// A round visits every followed account once, a page of them in each reading. One time
// stands for all of them, so that the cursor does not grow with their number.
type round struct {
	Since time.Time `json:"since,omitzero"` // when the round before began
	Began time.Time `json:"began,omitzero"`
	Page  string    `json:"page,omitempty"`
	Pages int       `json:"pages,omitempty"`
	Done  string    `json:"done,omitempty"` // the last account read on a page that was cut short
}

func (s *source) readFollows(ctx context.Context, cursor feeds.Cursor, each func(feeds.Post)) (feeds.Reading, error) {
	note := progress.Resume[round](cursor, "follows "+string(s.actor))
	now := s.env.Now()
	err := note.Describe(now, func() (string, int, error) {
		who, err := s.actor.profile(ctx, s.client)
		return "Followed by " + who.name(), who.FollowsCount, err
	})
	if err != nil {
		return note.Finish(err)
	}
	at := &note.Place
	if at.Since.IsZero() || at.Since.After(now) {
		*at = round{Since: now.Add(-firstRoundReach)}
	}
	if at.Began.IsZero() {
		at.Began = now
	}
	var page struct {
		Follows []profile
		Cursor  string
	}
	parameters := paged(url.Values{"actor": {string(s.actor)}, "limit": {fmt.Sprint(authorsPerReading)}}, at.Page)
	if err := web.Fetch(ctx, s.client, query(publicAPI, "app.bsky.graph.getFollows", parameters), &page); err != nil {
		if web.Status(err) == http.StatusBadRequest { // the position may have expired
			*at = round{Since: at.Since}
		}
		return note.Finish(explainPublic(err))
	}
	if err := s.visit(ctx, note, page.Follows[:min(len(page.Follows), authorsPerReading)], each); err != nil {
		return note.Finish(err)
	}
	if page.Cursor == "" || page.Cursor == at.Page || at.Pages >= maxRoundPages || !web.IsName(page.Cursor, ":._-=+/") {
		*at = round{Since: at.Began.Add(-progress.Overlap)}
	} else {
		at.Page, at.Pages, at.Done = page.Cursor, at.Pages+1, ""
	}
	return note.Finish(nil)
}

func (s *source) visit(ctx context.Context, note *progress.Note[round], authors []profile, each func(feeds.Post)) error {
	at := &note.Place
	done := slices.IndexFunc(authors, func(p profile) bool { return p.DID == at.Done })
	cut := false
	for _, author := range authors[done+1:] {
		if !isDID(author.DID) {
			continue
		}
		list := listOf(note, "", each, s.authorPages(ctx, author.DID, "posts_with_video", videosPerPage))
		list.MaxPages = pagesPerAuthor
		mark := progress.Mark{Since: at.Since}
		// An account that has closed or blocks visitors must not hold up the rest.
		if err := list.Walk(&mark, s.env.Now()); err != nil && web.Status(err) != http.StatusBadRequest {
			return err
		}
		if at.Done = author.DID; mark.Next != "" && !cut {
			cut = true
			note.Warn(progress.Skipped)
		}
	}
	return nil
}
