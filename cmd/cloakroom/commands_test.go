//go:build linux

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// eachCommand visits the whole tree. words are what follows "cloakroom".
func eachCommand(visit func(c *cobra.Command, words []string)) {
	for queue := []*cobra.Command{newRootCommand()}; len(queue) > 0; queue = queue[1:] {
		visit(queue[0], strings.Fields(queue[0].CommandPath())[1:])
		queue = append(queue, queue[0].Commands()...)
	}
}

// execute has a context that has ended, so a line that is wrongly accepted does not serve.
func execute(out io.Writer, args ...string) error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(out)
	return root.ExecuteContext(ctx)
}

var (
	invocation = regexp.MustCompile(`(?m)(?:^\s*|\$ |&& |^\s*[A-Z_]+=\S+ )cloakroom( .*)`)
	shellWord  = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
)

// invocations returns the arguments of each call of cloakroom in a shell script.
func invocations(script string) (calls [][]string) {
	for _, match := range invocation.FindAllStringSubmatch(strings.ReplaceAll(script, "\\\n", " "), -1) {
		var args []string
		for _, word := range shellWord.FindAllString(match[1], -1) {
			if strings.ContainsAny(word[:1], "#&|<>") {
				break
			}
			if word[0] != '$' {
				args = append(args, strings.Trim(word, `'"`))
			}
		}
		calls = append(calls, args)
	}
	return calls
}

// parse does all that precedes a command's work.
func parse(args []string) error {
	command, rest, err := newRootCommand().Find(args)
	if err != nil {
		return err
	}
	command.InitDefaultHelpFlag()
	if err := command.ParseFlags(rest); err != nil {
		return err
	}
	err = command.ValidateArgs(command.Flags().Args())
	if command.PreRunE != nil {
		err = errors.Join(err, command.PreRunE(command, command.Flags().Args()))
	}
	return err
}

func TestEveryHelpHasAnExampleThatParses(t *testing.T) {
	eachCommand(func(c *cobra.Command, words []string) {
		if c.Hidden {
			return
		}
		var help strings.Builder
		if err := execute(&help, append(words, "--help")...); err != nil || !strings.Contains(help.String(), "Examples:\n"+c.Example) {
			t.Errorf("the help of %s shows no example: %v", c.CommandPath(), err)
		}
		examples := invocations(c.Example)
		if !slices.ContainsFunc(examples, func(args []string) bool { return slices.Equal(args[:min(len(args), len(words))], words) }) {
			t.Errorf("no example of %s calls it", c.CommandPath())
		}
		for _, args := range examples {
			if err := parse(args); err != nil {
				t.Errorf("the example %q: %v", args, err)
			}
		}
	})
}

func TestEveryCommandInTheDocsParses(t *testing.T) {
	found := 0
	for path, text := range manual(t) {
		for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(text, -1) {
			for _, args := range invocations(block[1]) {
				found++
				if err := parse(args); err != nil {
					t.Errorf("%s: %q: %v", filepath.Base(path), args, err)
				}
			}
		}
	}
	if found < 30 {
		t.Errorf("only %d commands were found", found)
	}
}

func TestWrongUsageExitsWith2(t *testing.T) {
	t.Chdir(t.TempDir())
	eachCommand(func(c *cobra.Command, words []string) {
		mistakes := [][]string{{"--no-such-flag"}, {"two", "strays"}}
		c.Flags().VisitAll(func(f *pflag.Flag) {
			if f.Value.Set("?") != nil {
				mistakes = append(mistakes, []string{"--" + f.Name + "=?"})
			}
		})
		if strings.Contains(c.Flags().FlagUsages(), "(required)") {
			mistakes = append(mistakes, nil)
		}
		for _, mistake := range mistakes {
			var out strings.Builder
			if err := execute(&out, slices.Concat(words, mistake)...); exitCode(err) != exitUsage || out.Len() > 0 {
				t.Errorf("%s %q: exit code %d, error %v, output %q", c.CommandPath(), mistake, exitCode(err), err, &out)
			}
		}
	})
	if made, err := os.ReadDir("."); err != nil || len(made) > 0 {
		t.Errorf("wrong usage left %v, %v", made, err)
	}
}

func TestFlagsOfAKindTakeTheSameSpellings(t *testing.T) {
	sizes := []string{"64m", "64 MiB", " 1G "}
	spellings := map[string][]string{
		"MB": sizes, "size": sizes, "SIZE": sizes, "duration": {"90s", " 5m ", "7d"},
		"--http": {"9150", "127.0.0.1:9150", ":9150"}, "--json": {"true"}, "--memory": sizes, "--trusted-memory": sizes,
	}
	eachCommand(func(c *cobra.Command, _ []string) {
		c.Flags().VisitAll(func(f *pflag.Flag) {
			for _, text := range slices.Concat(spellings[f.Value.Type()], spellings["--"+f.Name]) {
				if err := f.Value.Set(text); err != nil {
					t.Errorf("%s --%s %q: %v", c.CommandPath(), f.Name, text, err)
				}
			}
		})
	})
}
