package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/internal/units"
)

func TestMain(m *testing.M) {
	// The scripts mostly wait for syncs and timers, so more than one for each core can run.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	testscript.Main(m, map[string]func(){"slabd": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("SLABD_DIR", filepath.Join(env.WorkDir, "state"))
			env.Setenv("SLABD_CONFIG", os.DevNull)
			env.Setenv("SLABD_HTTP", "off")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			store := s3test.New()
			env.Defer(store.Close)
			env.Vars = append(env.Vars, store.Env()...)
			env.Values[sessionKey{}] = &session{store: store}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": positive(exits), "json": positive(jsonHas), "occupy": positive(occupy),
			"poke": positive(poke), "truncate": positive(truncate), "hardlink": positive(hardlink), "mode": positive(mode),
			"remember": positive(remember), "unchanged": positive(unchanged),
			"start": positive(start), "signal": positive(signalServer), "http": positive(request), "web": positive(web), "stall": positive(stall),
			"attach": positive(attach), "dropped": positive(dropped), "refused": positive(refused), "scatter": positive(scatter),
			"eventually": positive(eventually), "insist": positive(insist),
			"fill": positive(fill), "verify": verify, "unreadable": positive(unreadable), "repeat": positive(repeat), "trimming": positive(trimming),
			"waiting": positive(waiting), "store": positive(misbehave), "capture": positive(capture), "image": positive(image), "spoil": positive(spoil),
		},
	})
}

func positive(run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		run(ts, args)
	}
}

// exits STATUS ARG... runs slabd, which must fail so and end on one line of error.
func exits(ts *testscript.TestScript, args []string) {
	var exit *exec.ExitError
	if err := ts.Exec("slabd", args[1:]...); !errors.As(err, &exit) || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v; want exit status %s", err, args[0])
	}
	lines := strings.Split(strings.TrimSpace(ts.ReadFile("stderr")), "\n")
	if !strings.HasPrefix(lines[len(lines)-1], "slabd: ") {
		ts.Fatalf("standard error does not end on a line of error")
	}
}

// json FILE PATH=VALUE... wants one JSON value in the file. A path is like
// devices.0.tier, and one that ends in # is a length. PATH!=VALUE works too.
func jsonHas(ts *testscript.TestScript, args []string) {
	var whole json.RawMessage
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(args[0])), &whole))
	for _, claim := range args[1:] {
		path, want, _ := strings.Cut(claim, "=")
		path, negated := strings.CutSuffix(path, "!")
		value := whole
		for step := range strings.SplitSeq(path, ".") {
			var object map[string]json.RawMessage
			if json.Unmarshal(value, &object) != nil {
				var list []json.RawMessage
				ts.Check(json.Unmarshal(value, &list))
				object = map[string]json.RawMessage{"#": []byte(strconv.Itoa(len(list)))}
				for i, item := range list {
					object[strconv.Itoa(i)] = item
				}
			}
			if value = object[step]; value == nil {
				ts.Fatalf("%s: there is no %s", path, step)
			}
		}
		if got := strings.Trim(string(value), `"`); (got == want) == negated {
			ts.Fatalf("%s is %s; want %s", path, got, claim)
		}
	}
}

// eventually PATTERN ARG... runs slabd until its output matches.
func eventually(ts *testscript.TestScript, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if ts.Check(ts.Exec("slabd", args[1:]...)); pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("the output never matched")
}

// insist TEXT ARG... runs slabd until it succeeds. Each refusal must have the text.
func insist(ts *testscript.TestScript, args []string) {
	for deadline := time.Now().Add(patience); ts.Exec("slabd", args[1:]...) != nil; time.Sleep(100 * time.Millisecond) {
		if !strings.Contains(ts.ReadFile("stderr"), args[0]) || time.Now().After(deadline) {
			ts.Fatalf("the command is refused")
		}
	}
}

// capture NAME PATTERN sets a variable to what the pattern's group matches in the last output.
func capture(ts *testscript.TestScript, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output does not match")
	}
	ts.Setenv(args[0], match[1])
}

// store FAULT has every request to the script's S3 store go wrong so, or with "works" none.
func misbehave(ts *testscript.TestScript, args []string) {
	faults := s3test.Faults{}
	if args[0] != "works" {
		faults = s3test.Always(s3test.Fault(args[0]))
	}
	sessionOf(ts).store.SetFaults(faults)
}

// spoil GLOB changes a byte in the middle of every file that matches.
func spoil(ts *testscript.TestScript, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[0]))
	if ts.Check(err); len(paths) == 0 {
		ts.Fatalf("no file matches")
	}
	for _, path := range paths {
		contents := []byte(ts.ReadFile(path))
		contents[len(contents)/2] ^= 1
		ts.Check(os.WriteFile(path, contents, 0o600))
	}
}

// occupy listens on a port of its own until the script ends, and sets $BUSY.
func occupy(ts *testscript.TestScript, _ []string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ts.Check(err)
	ts.Defer(func() { ts.Check(listener.Close()) })
	ts.Setenv("BUSY", listener.Addr().String())
}

func size(ts *testscript.TestScript, text string) int64 {
	bytes, err := units.ParseSize(text)
	ts.Check(err)
	return bytes
}

func edit(ts *testscript.TestScript, name string, change func(*os.File) error) {
	file, err := os.OpenFile(ts.MkAbs(name), os.O_WRONLY|os.O_CREATE, 0o600)
	ts.Check(err)
	ts.Check(errors.Join(change(file), file.Close()))
}

// poke FILE OFFSET TEXT [SIZE] writes text with Go's escapes, over and over up to a size.
func poke(ts *testscript.TestScript, args []string) {
	text, err := strconv.Unquote(`"` + args[2] + `"`)
	ts.Check(err)
	if len(args) > 3 {
		text = strings.Repeat(text, int(size(ts, args[3]))/len(text))
	}
	edit(ts, args[0], func(file *os.File) error {
		_, err := file.WriteAt([]byte(text), size(ts, args[1]))
		return err
	})
}

// truncate SIZE FILE... creates files or changes their size.
func truncate(ts *testscript.TestScript, args []string) {
	for _, name := range args[1:] {
		edit(ts, name, func(file *os.File) error { return file.Truncate(size(ts, args[0])) })
	}
}

// hardlink OLD NEW
func hardlink(ts *testscript.TestScript, args []string) {
	ts.Check(os.Link(ts.MkAbs(args[0]), ts.MkAbs(args[1])))
}

// mode FILE MODE wants a mode such as -rw-------.
func mode(ts *testscript.TestScript, args []string) {
	info, err := os.Lstat(ts.MkAbs(args[0]))
	ts.Check(err)
	if info.Mode().String() != args[1] {
		ts.Fatalf("the mode is %v", info.Mode())
	}
}

// remember notes every name in the script's directory, and when each file changed.
func remember(ts *testscript.TestScript, _ []string) { sessionOf(ts).tree = tree(ts) }

// unchanged wants the directory as remember saw it.
func unchanged(ts *testscript.TestScript, _ []string) {
	if was, now := sessionOf(ts).tree, tree(ts); was != now {
		ts.Fatalf("the files were\n%s\nand are\n%s", was, now)
	}
}

func tree(ts *testscript.TestScript) string {
	var text strings.Builder
	ts.Check(filepath.WalkDir(ts.MkAbs("."), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			fmt.Fprintln(&text, path)
			return err
		}
		info, err := entry.Info()
		if err == nil {
			fmt.Fprintln(&text, path, info.Size(), info.ModTime())
		}
		return err
	}))
	return text.String()
}
