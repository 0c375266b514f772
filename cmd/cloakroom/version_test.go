package main

import (
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
)

func TestVersionSaysOnlyWhatTheBuildRecorded(t *testing.T) {
	built := func(version string, settings ...debug.BuildSetting) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Version: version}, Settings: settings}
	}
	commit := debug.BuildSetting{Key: "vcs.revision", Value: "abc"}
	modified := func(value string) debug.BuildSetting { return debug.BuildSetting{Key: "vcs.modified", Value: value} }
	for want, info := range map[string]*debug.BuildInfo{
		"unknown (":             built("(devel)"),
		"unknown (commit abc, ": built("", commit),
		"v1.2.3 (":              built("v1.2.3"),
		"v1.2.3 (commit abc, ":  built("v1.2.3", commit, modified("false")),
		"v1.2.3+dirty (commit abc, with uncommitted changes, ": built("v1.2.3+dirty", commit, modified("true")),
	} {
		want = "cloakroom " + want + runtime.Version() + ", " + runtime.GOOS + "/" + runtime.GOARCH + ")"
		if got := versionOf(info).String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestVersionPrintsJSONAsOtherCommandsDo(t *testing.T) {
	var out strings.Builder
	command := newVersionCommand()
	command.SetOut(&out)
	command.SetArgs([]string{"--json"})
	if err := command.Execute(); err != nil || !strings.HasPrefix(out.String(), "{\n  \"version\": ") {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
