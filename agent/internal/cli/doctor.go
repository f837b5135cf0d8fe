package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"rbhorst/agent/internal/doctor"
)

func (a *app) doctorCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:   "doctor",
		Short: "Say what is wrong and how to fix it",
		Long: `Check the configuration, the disk, the ports and the firewall, and say how to
fix what is wrong. It changes nothing, and works with the agent stopped.
The exit status is 1 if there is a problem, and 0 with only warnings.`,
		Example: "  rbhorst doctor\n  rbhorst doctor --config new.conf", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			findings := doctor.Examine(cmd.Context(), a.configFile)
			healthy := !slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Level == doctor.Problem })
			if a.json {
				report := struct {
					OK       bool             `json:"ok"`
					Findings []doctor.Finding `json:"findings"`
				}{healthy, findings}
				if err := printJSON(a.out, report); err != nil {
					return err
				}
			} else {
				for _, f := range findings {
					fmt.Fprintf(a.out, "%-8s %-10s %s\n", f.Level, f.Topic, strings.TrimSpace(f.Message))
				}
			}
			if !healthy {
				return errReported
			}
			return nil
		},
	})
}
