package cli

import (
	"fmt"
	"io"

	"rbhorst/agent/internal/qrcode"
)

// printQR sets a terminal's colours, so that a light theme does not invert the code.
func printQR(w io.Writer, text string) error {
	lines, err := qrcode.Lines(text)
	for _, line := range lines {
		if isTerminal(w) {
			line = "\x1b[97;40m" + line + "\x1b[0m"
		}
		fmt.Fprintln(w, line)
	}
	return err
}
