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

var errNoAnswer = errors.New("nobody answered: run it in a terminal, or give the answers on standard input, a line each")

// A prompter is the owner: at a terminal, or as lines on standard input.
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
	return p.await(promptFor(question), p.readLine)
}

func promptFor(question string) string { return strings.TrimRight(printable(question), ": ") + ": " }

func (p *prompter) readLine() (string, error) { return p.lines.ReadString('\n') }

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
	return p.await(promptFor(question), func() (string, error) {
		secret, err := term.ReadPassword(fd)
		return string(secret), err
	})
}

func (p *prompter) await(prompt string, read func() (string, error)) (string, error) {
	fmt.Fprint(p.out, prompt)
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
			return "", errNoAnswer
		}
		return answer, nil
	}
}

// confirmer returns a way to ask for a plain yes, which --yes gives in advance.
func confirmer(ctx context.Context, in io.Reader, out io.Writer, yes bool) func(string) (bool, error) {
	owner := newPrompter(ctx, in, out)
	return func(question string) (bool, error) {
		if question += " [y/N] "; yes {
			fmt.Fprintln(out, question+"yes")
			return true, nil
		}
		answer, err := owner.await(question, owner.readLine)
		if errors.Is(err, errNoAnswer) {
			err = errors.New("nobody answered: run it in a terminal, or add --yes")
		}
		answer = strings.ToLower(strings.TrimSpace(answer))
		return answer == "y" || answer == "yes", err
	}
}
