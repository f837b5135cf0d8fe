package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// A prompter is the owner during a login: at a terminal, or as lines on standard input.
type prompter struct {
	ctx   context.Context
	in    io.Reader
	lines *bufio.Reader
	out   io.Writer
}

func newPrompter(ctx context.Context, in io.Reader, out io.Writer) *prompter {
	return &prompter{ctx, in, bufio.NewReader(in), out}
}

func (p *prompter) Say(text string) { sayTo(p.out, text) }

func (p *prompter) Ask(question string) (string, error) {
	return p.await(question, func() (string, error) { return p.lines.ReadString('\n') })
}

func (p *prompter) AskSecret(question string) (string, error) {
	terminal, ok := p.in.(*os.File)
	if !ok || !isTerminal(terminal) {
		return p.Ask(question)
	}
	fd := int(terminal.Fd())
	if state, err := term.GetState(fd); err == nil {
		defer func() { _ = term.Restore(fd, state) }() // or an interrupt would leave it silent
	}
	defer fmt.Fprintln(p.out)
	return p.await(question, func() (string, error) {
		secret, err := term.ReadPassword(fd)
		return string(secret), err
	})
}

func (p *prompter) await(question string, read func() (string, error)) (string, error) {
	fmt.Fprint(p.out, strings.TrimRight(printable(question), ": ")+": ")
	answered := make(chan string, 1)
	go func() {
		defer close(answered)
		if answer, err := read(); err == nil || answer != "" {
			answered <- strings.TrimRight(answer, "\r\n")
		}
	}()
	select {
	case <-p.ctx.Done():
		return "", p.ctx.Err()
	case answer, ok := <-answered:
		if !ok {
			fmt.Fprintln(p.out)
			return "", errors.New("nobody answered: run it in a terminal, or give the answers on standard input, a line each")
		}
		return answer, nil
	}
}
