package cli

import (
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"rbhorst/agent"
	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/thrift"
)

func (a *app) runCommand() *cobra.Command {
	var service, check bool
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent in the foreground",
		Long: `Run the agent in the foreground.

With no configuration file it is a caching proxy on 127.0.0.1:3128 with a page on
127.0.0.1:8420, needs no root, and keeps its cache in your cache folder.
SIGHUP reloads the file.`,
		Example: "  rbhorst run\n  rbhorst run --config router.conf",
		Args:    cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if check {
				_, err := config.Load(a.configFile, config.CurrentUser())
				return err
			}
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			defer signal.Stop(reload)
			signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not end the agent

			// The agent's own warning says what to do, and goes through its log.
			if err := os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true"); err != nil {
				return err
			}
			thrift.Start(cmd.Context())

			return agent.Run(cmd.Context(), agent.Options{
				ConfigFile: a.configFile, Version: a.Version, Built: a.Date, Reloads: reload,
				Ready: func(proxy, page []string) { a.announce(proxy, page, service) },
				Log:   newLogger(a.out, a.errOut, service, a.zone),
			})
		},
	}
	cmd.Flags().BoolVar(&service, "service", false, "log for a service manager: no times, and only trouble on standard error")
	cmd.Flags().BoolVar(&check, "check", false, "only read the configuration, and fail if it has a mistake")
	return cmd
}

func (a *app) announce(proxy, page []string, service bool) {
	fmt.Fprintf(a.out, "rbhorst %s is running.\n", a.Version)
	if len(page) > 0 && !service {
		fmt.Fprintf(a.out, "Its page is at %s, with the login that 'rbhorst password' sets.\n", page[0])
	}
	if len(proxy) == 0 || service {
		return
	}
	address := proxy[0]
	if listening, err := netip.ParseAddrPort(address); err == nil && listening.Addr().IsUnspecified() {
		address = fmt.Sprintf("127.0.0.1:%d", listening.Port())
	}
	fmt.Fprintf(a.out, "Try it twice, with any plain http:// video as the URL. Cache-Status will say \"hit\":\n"+
		"  curl -x http://%s -sSL -D - -o /dev/null http://example.org/video.mp4\n", address)
}
