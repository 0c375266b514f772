package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/jsonout"
)

// buildVersion is what the Go toolchain recorded in the binary. Nothing is
// passed by hand, so a package and a `go install` of one commit agree.
type buildVersion struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Modified bool   `json:"modified,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionOf(info *debug.BuildInfo) buildVersion {
	v := buildVersion{Version: "unknown", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info == nil {
		return v
	}
	if info.Main.Version != "" && info.Main.Version != "(devel)" {
		v.Version = info.Main.Version
	}
	for _, setting := range info.Settings {
		switch setting.Key {
		case "vcs.revision":
			v.Commit = setting.Value
		case "vcs.modified":
			v.Modified = setting.Value == "true"
		}
	}
	return v
}

func (v buildVersion) String() string {
	details := v.Go + ", " + v.Platform
	if v.Modified {
		details = "with uncommitted changes, " + details
	}
	if v.Commit != "" {
		details = "commit " + v.Commit + ", " + details
	}
	return fmt.Sprintf("cloakroom %s (%s)", v.Version, details)
}

func newVersionCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "version",
		Short: "Print the version and the commit that this binary was built from",
		Long: `Print the version and the commit that this binary was built from.

The version is a tag, or Go's name for an untagged commit. It is "unknown" if the
build recorded none, as with 'go run' or -buildvcs=false.`,
		Example: "  cloakroom version --json",
		RunE: func(c *cobra.Command, _ []string) error {
			info, _ := debug.ReadBuildInfo()
			if asJSON {
				return jsonout.Write(c.OutOrStdout(), versionOf(info))
			}
			_, err := fmt.Fprintln(c.OutOrStdout(), versionOf(info))
			return err
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
