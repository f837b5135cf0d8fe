package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rbhorst/scripts/lab"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// patience is a deadline that only a fault can miss. It outlasts the minute after which
	// the agent greets or traces again.
	patience = 90 * time.Second
)

var theLab *lab.Lab

func raceBuild() lab.Build { return lab.Build{Name: "rbhorst-race", Flags: []string{"-race"}} }

func pcBuild() lab.Build {
	return lab.Build{Name: "rbhorst-amd64", Env: []string{"CGO_ENABLED=0", "GOARCH=amd64"}}
}

func TestMain(m *testing.M) {
	var err error
	if theLab, err = lab.Enter(lab.Release(), raceBuild(), pcBuild()); err == nil {
		err = workInMemory()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// workInMemory keeps the tests' folders off the machine's disk. The agent goes
// without a disk that is slow, so other programs' writes would turn hits into misses.
func workInMemory() error {
	return errors.Join(unix.Mount("tmpfs", "/dev/shm", "tmpfs", 0, ""), os.Setenv("TMPDIR", "/dev/shm"))
}

func lacks(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

func needTools(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			lacks(t, tool+": run scripts/deps.sh test")
		}
	}
}

func needDevices(t *testing.T, paths ...string) {
	t.Helper()
	for _, path := range paths {
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			lacks(t, "access to "+path)
		}
		f.Close()
	}
}

func needRoot(t *testing.T) {
	t.Helper()
	if !lab.Privileged() {
		lacks(t, "real root")
	}
}

func scaled(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// poll slows down as it goes, for most conditions start a process.
func poll(holds func() bool) bool {
	deadline := time.Now().Add(patience)
	for pause := 20 * time.Millisecond; !holds(); pause = min(2*pause, 150*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	if !poll(holds) {
		t.Fatalf("never happened: %s", what)
	}
}

// settles is equal for a value that may lag behind what the test has seen.
func settles[T comparable](t *testing.T, what string, read func() T, want T) {
	t.Helper()
	var got T
	poll(func() bool { got = read(); return got == want })
	equal(t, what, got, want)
}

func await[T any](t *testing.T, what string, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatalf("never happened: %s", what)
	}
	return value
}

func setKernel(name, value string) error { return os.WriteFile("/proc/sys/"+name, []byte(value), 0) }
