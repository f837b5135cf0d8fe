package cli

import (
	"fmt"
	"io"
	"strings"

	"rsc.io/qr"
)

// printQR draws two rows of modules to a line, the light ones as blocks. On a
// terminal it sets the colours, so that a light theme does not invert the code.
func printQR(w io.Writer, text string) error {
	const margin = 3
	code, err := qr.Encode(text, qr.L)
	if err != nil {
		return err
	}
	for y := -margin; y < code.Size+margin; y += 2 {
		var line strings.Builder
		for x := -margin; x < code.Size+margin; x++ {
			switch top, bottom := code.Black(x, y), code.Black(x, y+1); {
			case top && bottom:
				line.WriteString(" ")
			case top:
				line.WriteString("▄")
			case bottom:
				line.WriteString("▀")
			default:
				line.WriteString("█")
			}
		}
		if isTerminal(w) {
			fmt.Fprintf(w, "\x1b[97;40m%s\x1b[0m\n", &line)
		} else {
			fmt.Fprintln(w, &line)
		}
	}
	return nil
}
