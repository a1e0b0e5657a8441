package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifeguard-runtime/lifeguard/internal/config"
	"github.com/lifeguard-runtime/lifeguard/internal/provider/registry"
)

func (a *app) providerCommand() *cobra.Command {
	list := &cobra.Command{
		Use: "list", Short: "List the built-in providers and those in providers.json", Args: cobra.NoArgs,
		Example: "  starter provider list",
		RunE: a.action(func(context.Context, []string) error {
			installed, err := config.LoadProviders(a.dirs.Config)
			if err != nil {
				return err
			}
			entries := registry.List(installed)
			rows := [][]string{{"NAME", "VERSION", "CLASS", "RUNS", "CAPABILITIES"}}
			for i, e := range entries {
				entries[i].Config = nil // its env may hold secrets
				runs := "local"
				if e.Hosted {
					runs = "hosted"
				}
				rows = append(rows, []string{e.Name, e.Version, e.SandboxClass, runs, strings.Join(e.Capabilities, ", ")})
			}
			return a.report(entries, func() { a.table(rows) })
		}),
	}
	return parent("provider", "Inspect the provider registry", list.Example, list)
}
