//go:build unix

package workload

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/internal/testkit"
)

// programVariable makes the test binary act as the program that it names. A program opens its file,
// and then takes a request on each line. It answers the opening and each request with a line, which
// starts with "ok" if that is done.
const programVariable = "WORKLOAD_PROGRAM"

// openFile is a file as a program holds it.
type openFile struct {
	handle func(request string) (answer string, err error)
	close  func() error
}

var programs = map[string]func(path string) (openFile, error){
	"append": openAppender,
	"editor": openEditor,
	"mmap":   openMapper,
	"sqlite": openDatabase,
}

func runProgram(name string, args []string) int {
	f, err := programs[name](args[0])
	printAnswer("", err)
	if err != nil {
		return 1
	}
	for requests := bufio.NewScanner(os.Stdin); requests.Scan(); {
		printAnswer(f.handle(requests.Text()))
	}
	if err := f.close(); err != nil {
		return 1
	}
	return 0
}

func printAnswer(answer string, err error) {
	if err != nil {
		fmt.Printf("error %q\n", err)
	} else {
		fmt.Println("ok", answer)
	}
}

// program is a running program, as the test sees it.
type program struct {
	d        *device
	key      string
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *bufio.Scanner
}

// open returns the device's program that has path open, and starts it if there is none. Programs on
// one path are told apart by instance. It returns nil if the file cannot be opened now.
func (d *device) open(name, path string, instance int) *program {
	key := fmt.Sprintf("%s#%d %s", name, instance, path)
	if p := d.programs[key]; p != nil {
		return p
	}
	cmd := d.command(d.w.t.Context(), filepath.Join(d.bin, "program"), path)
	cmd.Env, cmd.Stderr = append(cmd.Env, programVariable+"="+name), os.Stderr
	p := &program{d: d, key: key, cmd: cmd, requests: testkit.Must(cmd.StdinPipe()), answers: bufio.NewScanner(testkit.Must(cmd.StdoutPipe()))}
	testkit.Check(d.w.t, cmd.Start())
	d.w.t.Cleanup(func() { _ = cmd.Wait() }) // For a test that stops early, whose end kills the program.
	d.programs[key] = p
	if _, ok := p.answer("open"); !ok {
		p.close()
		return nil
	}
	return p
}

// ask sends a request, and reports whether the program acknowledged it.
func (p *program) ask(request string) (answer string, ok bool) {
	_, err := fmt.Fprintln(p.requests, request)
	testkit.Check(p.d.w.t, err)
	return p.answer(request)
}

func (p *program) answer(request string) (answer string, ok bool) {
	if !p.answers.Scan() {
		p.d.w.t.Fatalf("%s's %s died on %q", p.d.name, p.key, request)
	}
	p.d.w.logf("%s %s: %s -> %s", p.d.name, p.key, request, p.answers.Text())
	return strings.CutPrefix(p.answers.Text(), "ok ")
}

func (p *program) close() {
	_ = p.requests.Close() // It fails only if the program has ended.
	p.wait()
}

func (p *program) kill() {
	testkit.Check(p.d.w.t, p.cmd.Process.Kill())
	p.wait()
}

func (p *program) wait() {
	_ = p.cmd.Wait() // What it acknowledged counts however it ends.
	p.d.w.logf("%s %s: %v", p.d.name, p.key, p.cmd.ProcessState)
	delete(p.d.programs, p.key)
}

func (d *device) closePrograms() {
	for _, key := range slices.Sorted(maps.Keys(d.programs)) {
		d.programs[key].close()
	}
}
