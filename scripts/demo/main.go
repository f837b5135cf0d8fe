// Demo builds a home in the lab and plays a video twice behind its router.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"rbhorst/scripts/lab"
)

const (
	filmSeconds = 20
	megabits    = 16
	roundTrip   = 40 * time.Millisecond
)

func main() {
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	l, err := lab.Enter(lab.Release())
	if err != nil {
		return err
	}
	fmt.Printf("Building a home: a device, a router with rbhorst, and a %d Mbit/s line with a %s round trip.\n", megabits, roundTrip)
	home, err := lab.NewHome(lab.Line{BitRate: megabits * 1e6, RoundTrip: roundTrip})
	if err != nil {
		return err
	}
	defer home.Close()
	origin, err := publishFilm(ctx, home, filepath.Join(l.Dir, "site"))
	if err != nil {
		return err
	}
	defer origin.Close()

	agent := &lab.Agent{Node: home.Router, Command: []string{l.Binary(lab.Release())}, Dir: l.Dir}
	if err := errors.Join(agent.Configure(lab.Intercepting), agent.Start()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, agent.Stop()) }()

	if err := playTwice(ctx, home, origin); err != nil {
		return err
	}
	status, err := agent.Run(ctx, "status")
	fmt.Print("\n$ rbhorst status\n", status)
	return err
}

func publishFilm(ctx context.Context, home *lab.Home, site string) (*lab.Origin, error) {
	fmt.Printf("Encoding a %d s film.\n", filmSeconds)
	if err := os.Mkdir(site, 0o755); err != nil {
		return nil, err
	}
	if err := lab.EncodeVideo(ctx, home.Internet, filepath.Join(site, "film.mp4"), filmSeconds, "-movflags", "faststart"); err != nil {
		return nil, err
	}
	origin, err := lab.NewOrigin(home.Internet, ":80")
	if err == nil {
		origin.ServeFolder(site)
	}
	return origin, err
}

func playTwice(ctx context.Context, home *lab.Home, origin *lab.Origin) error {
	const url = "http://video.test/film.mp4"
	fmt.Printf("The device, with no proxy settings, decodes %s with ffmpeg as fast as it arrives.\n\n", url)
	var digests [2]string
	for i, view := range []string{"first", "second"} {
		began, before := time.Now(), origin.Sent()
		var err error
		if digests[i], err = lab.Play(ctx, home.Device, url); err != nil {
			return err
		}
		fmt.Printf("  %-6s view  %5.2f s  %9d bytes from the origin\n", view, time.Since(began).Seconds(), origin.Sent()-before)
	}
	if digests[0] != digests[1] {
		return errors.New("the two views differ")
	}
	fmt.Println("\nBoth views decoded to the same frames.")
	return nil
}
