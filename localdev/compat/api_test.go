package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

// missing returns the entries of released that current lacks.
func missing(released, current []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(entry string) bool { return slices.Contains(current, entry) })
}

// importable lists the packages of a module that another module can import.
func importable(t *testing.T, source string) []string {
	t.Helper()
	list, err := run(source, "go", "list", "-find", "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	testkit.Check(t, err)
	return slices.DeleteFunc(strings.Fields(list), func(path string) bool { return strings.Contains(path+"/", "/internal/") })
}

// breakingChanges returns what would break a program that was written against the
// module in before and is built against the one in after.
func breakingChanges(t *testing.T, before, after string) []string {
	t.Helper()
	apidiff, exported := testkit.Tool(t, "apidiff"), filepath.Join(t.TempDir(), "export")
	packages := importable(t, before)
	if len(packages) == 0 {
		t.Fatalf("%s has no importable package", before)
	}
	var changes []string
	gone := missing(packages, importable(t, after))
	for _, path := range gone {
		changes = append(changes, path+": package removed")
	}
	packages = missing(packages, gone)
	// One package at a time, since apidiff's module mode would compile the CDK app.
	for _, path := range packages {
		_, err := run(before, apidiff, "-w", exported, path)
		testkit.Check(t, err)
		report, err := run(after, apidiff, "-incompatible", exported, path)
		testkit.Check(t, err)
		for line := range strings.Lines(report) {
			changes = append(changes, path+": "+strings.TrimSpace(strings.TrimPrefix(line, "- ")))
		}
	}
	for _, member := range missing(members(t, before, packages), members(t, after, packages)) {
		changes = append(changes, member+": removed or changed")
	}
	return changes
}

// members lists the exported fields, JSON names and methods of each exported type.
// apidiff ignores struct tags, and does not look behind an alias of another
// package's type.
func members(t *testing.T, source string, packages []string) []string {
	t.Helper()
	list, err := run(source, "go", append([]string{"list", "-export", "-f", "{{.Export}}"}, packages...)...)
	testkit.Check(t, err)
	files := strings.Split(strings.TrimSpace(list), "\n")
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[slices.Index(packages, path)])
	})
	var all []string
	for _, path := range packages {
		pkg, err := compiled.Import(path)
		testkit.Check(t, err)
		for _, name := range pkg.Scope().Names() {
			if declared, ok := pkg.Scope().Lookup(name).(*types.TypeName); ok && declared.Exported() {
				for _, member := range membersOf(declared.Type()) {
					all = append(all, fmt.Sprintf("%s: %s.%s", path, name, member))
				}
			}
		}
	}
	return all
}

func membersOf(t types.Type) []string {
	var all []string
	if fields, ok := t.Underlying().(*types.Struct); ok {
		for i := range fields.NumFields() {
			field := fields.Field(i)
			if !field.Exported() {
				continue
			}
			all = append(all, field.Name()+" "+typeName(field.Type()))
			if name, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ","); name != "" && name != "-" {
				all = append(all, field.Name()+" as JSON "+name)
			}
		}
	}
	if !types.IsInterface(t) {
		t = types.NewPointer(t)
	}
	for method := range types.NewMethodSet(t).Methods() {
		if method.Obj().Exported() {
			all = append(all, method.Obj().Name()+" "+typeName(method.Type()))
		}
	}
	return all
}

// typeName leaves out what may change freely: packages, and the names of parameters.
func typeName(t types.Type) string {
	signature, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, func(*types.Package) string { return "" })
	}
	list := func(tuple *types.Tuple) string {
		var names []string
		for v := range tuple.Variables() {
			names = append(names, typeName(v.Type()))
		}
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("func(%s) (%s)", list(signature.Params()), list(signature.Results()))
}

func TestTheGoAPIIsCompatible(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		for _, change := range breakingChanges(t, released.source, today(t).source) {
			t.Error(change)
		}
	})
}

func TestBreakingChangesAreFound(t *testing.T) {
	t.Parallel()
	module := func(files map[string]string) string {
		dir := t.TempDir()
		write(t, dir, "go.mod", "module m\ngo 1.26\n")
		for name, code := range files {
			write(t, dir, name+"/code.go", "package "+filepath.Base(name)+"\n"+code)
		}
		return dir
	}
	const alias = "import \"m/internal/home\"\ntype Alias = home.T\n"
	before := module(map[string]string{
		"p":             alias + "func Gone() {}; func Changed(int) {}; type Tagged struct{ A int `json:\"a\"` }",
		"internal/home": "type T struct{ Kept, Lost int }; func (T) Stay(old int) {}; func (T) Go() {}; func Private() {}",
		"gone":          "",
	})
	after := module(map[string]string{
		"p":             alias + "func Added() {}; func Changed(string) {}; type Tagged struct{ A int `json:\"b\"` }",
		"internal/home": "type T struct{ Kept, Added int }; func (T) Stay(renamed int) {}",
	})
	testkit.Equal(t, "changes", breakingChanges(t, before, after), []string{
		"m/gone: package removed",
		"m/p: Changed: changed from func(int) to func(string)",
		"m/p: Gone: removed",
		"m/p: Alias.Lost int: removed or changed",
		"m/p: Alias.Go func() (): removed or changed",
		"m/p: Tagged.A as JSON a: removed or changed",
	})
}
