// Rbhorst is a transparent video cache for home routers.
package main

import (
	"context"
	"os"

	"rbhorst/agent/internal/cli"
)

// version is set by the linker.
var version = "devel"

func main() {
	os.Exit(cli.Main(context.Background(), version, os.Args[1:], os.Stdout, os.Stderr))
}
