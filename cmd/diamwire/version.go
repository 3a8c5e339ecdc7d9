package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
)

const versionHelp = `Usage: diamwire version

Prints the version, the commit if it was built from a checkout, the version of Go
and the platform.

Example:
  diamwire version
`

func runVersion(_ context.Context, con console, args []string) error {
	if err := parse(newFlags(con, "version", versionHelp), args, 0); err != nil {
		return err
	}
	build, _ := debug.ReadBuildInfo()
	_, err := fmt.Fprintln(con.out, describeBuild(cmp.Or(build, new(debug.BuildInfo))))
	return err
}

func describeBuild(build *debug.BuildInfo) string {
	settings := make(map[string]string)
	for _, s := range build.Settings {
		settings[s.Key] = s.Value
	}
	line := "diamwire " + cmp.Or(build.Main.Version, "(devel)")
	if commit := settings["vcs.revision"]; commit != "" {
		line += fmt.Sprintf(", commit %.12s of %s", commit, settings["vcs.time"])
	}
	if settings["vcs.modified"] == "true" {
		line += " with changes"
	}
	return fmt.Sprintf("%s, %s %s/%s", line, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
