package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

const root = "../.."

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testkit.Check(t, err)
	return string(data)
}

// inBash runs bash as a new user who has installed the command.
func inBash(t *testing.T, u *testkit.User, input string, args ...string) string {
	t.Helper()
	bin := t.TempDir()
	testkit.Check(t, os.Symlink(testkit.Binary(t), filepath.Join(bin, "np")))
	cmd := exec.CommandContext(t.Context(), testkit.Tool(t, "bash"), args...)
	cmd.Dir, cmd.Stdin = u.Dir, strings.NewReader(input)
	cmd.Env = append(slices.Clone(u.Env), "DEMO_PAUSE=0", "PATH="+strings.Join([]string{bin, filepath.Dir(testkit.Binary(t)), os.Getenv("PATH")}, ":"))
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return string(output)
}

func TestTheQuickStartRunsAsWritten(t *testing.T) {
	_, script, _ := strings.Cut(read(t, root+"/README.md"), "## Quick start\n\n```sh\n")
	script, _, _ = strings.Cut(script, "```")
	u := testkit.NewUser(t)
	output := inBash(t, u, script+`echo "ended in ${PWD##*/}"`+"\n", "--norc", "-e", "-i")
	if !strings.Contains(output, "ended in laptop\n") || read(t, filepath.Join(u.Dir, "desktop/note.txt")) != "hello\n" {
		t.Errorf("it printed:\n%s", output)
	}
}

func TestTheDemoShowsWhatItSays(t *testing.T) {
	testkit.Tool(t, "curl")
	script, err := filepath.Abs(root + "/scripts/demo.sh")
	testkit.Check(t, err)
	output := inBash(t, testkit.NewUser(t), "", script, testkit.Binary(t))
	for _, want := range []string{`"path":"/etc"`, `"path":"/var"`, "1 conflict", "restored 1 file\nfrom the desktop", "[pending] Tag the commit", "Reclaimed 4.8 MiB"} {
		if !strings.Contains(output, want) {
			t.Errorf("%q is not in:\n%s", want, output)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob(root + "/docs/*.md")
	readme := read(t, root+"/README.md")
	link, heading := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	for _, page := range append(pages, root+"/README.md") {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(readme, "(docs/"+name+")") {
			t.Errorf("the README does not list %s", name)
		}
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if match[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(read(t, target), -1), func(h []string) bool {
				return strings.NewReplacer(" ", "-", "`", "", ",", "", "'", "").Replace(strings.ToLower(h[1])) == match[2]
			}) {
				t.Errorf("%s: %s has no heading %s", page, target, match[2])
			}
		}
	}
}
