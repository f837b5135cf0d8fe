// Package links finds the videos that posts link to. It asks only about addresses that
// look like a video, and without credentials: every request tells a stranger what the
// household reads.
package links

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"time"

	"rbhorst/feeds"
	"rbhorst/feeds/internal/tidy"
	"rbhorst/feeds/internal/web"
)

const (
	maxWaiting = 200
	maxLookups = 30 // in one reading
	maxTime    = 2 * time.Minute
)

type follower struct {
	feeds.Source
	now    func() time.Time
	client *web.Client
	recent []answer
}

// Follow returns source with its posts' links followed, and without the posts that then
// have no video.
func Follow(env feeds.Env, source feeds.Source) feeds.Source {
	return &follower{Source: source, now: env.Now, client: web.New(env)}
}

func (f *follower) Read(ctx context.Context, cursor feeds.Cursor, each func(feeds.Post)) (feeds.Reading, error) {
	// Posts wait until the source is done, so that no stranger holds up its connection.
	var waiting []feeds.Post
	reading, err := f.Source.Read(ctx, cursor, func(post feeds.Post) {
		switch {
		case len(post.Files) > 0:
			each(post)
		case len(waiting) < maxWaiting && slices.ContainsFunc(post.Links, worthAsking):
			waiting = append(waiting, post)
		default:
			f.give(ctx, post, new(0), each)
		}
	})
	limited, cancel := context.WithTimeout(ctx, maxTime)
	defer cancel()
	budget := maxLookups
	// The newest are the likeliest to be watched, should the budget not reach all.
	sort.SliceStable(waiting, func(i, j int) bool { return waiting[j].Posted.Before(waiting[i].Posted) })
	for _, post := range waiting {
		f.give(limited, post, &budget, func(p feeds.Post) {
			if ctx.Err() == nil {
				each(p)
			}
		})
		if ctx.Err() != nil { // the source's cursor is past posts that were not given
			reading.Cursor, reading.Unchanged = nil, false
			return reading, ctx.Err()
		}
	}
	return reading, err
}

// give hands on a post once for each video that it links to, or else once with a refusal.
func (f *follower) give(ctx context.Context, post feeds.Post, budget *int, each func(feeds.Post)) {
	var given []string
	refused := ""
	for _, link := range post.Links {
		video := f.resolve(ctx, link, budget)
		if video.Files == nil {
			refused = cmp.Or(refused, video.Refusal)
			continue
		}
		if file := video.Files[0].URL; !slices.Contains(given, file) {
			found := merge(post, video)
			if given != nil {
				found.ID += "#" + tidy.Digest(link)
			}
			given = append(given, file)
			each(tidy.Post(found))
		}
	}
	if post.Refusal = cmp.Or(post.Refusal, refused); given == nil && post.Refusal != "" {
		each(tidy.Post(post))
	}
}

// merge returns the post with what the video's own server says of it.
func merge(post, video feeds.Post) feeds.Post {
	post.Files, post.Refusal = video.Files, ""
	post.Title, post.Author = cmp.Or(video.Title, post.Title), cmp.Or(video.Author, post.Author)
	post.Thumbnail, post.Views = cmp.Or(video.Thumbnail, post.Thumbnail), cmp.Or(video.Views, post.Views)
	post.Published = cmp.Or(video.Published, post.Published)
	post.Public = post.Public && video.Public
	return post
}
