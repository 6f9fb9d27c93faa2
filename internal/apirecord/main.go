// Command apirecord prints the module's exported API, one declaration a line.
// CI compares that with api.txt, so no change to the API goes unseen.
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

const module = "github.com/sluice-p2p/sluice/"

func main() {
	lines, err := record(module + "...")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.Join(lines, "\n"))
}

// record describes the packages that match pattern and that users can import.
func record(pattern string) (lines []string, err error) {
	list := exec.Command("go", "list", "-export", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, pattern)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	exports := make(map[string]string)
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if file != "" && !strings.Contains(path, "/internal/") {
			exports[path] = file
		}
	}
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	for _, path := range slices.Sorted(maps.Keys(exports)) {
		pkg, err := load.Import(path)
		if err != nil {
			return nil, err
		}
		for _, line := range describe(pkg) {
			lines = append(lines, strings.TrimPrefix(path, module)+": "+line)
		}
	}
	return lines, nil
}

func describe(pkg *types.Package) (lines []string) {
	qualify := func(other *types.Package) string {
		if other == pkg {
			return ""
		}
		return other.Name()
	}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch object := object.(type) {
		case *types.TypeName:
			lines = append(lines, describeType(object, qualify)...)
		case *types.Const:
			lines = append(lines, types.ObjectString(object, qualify)+" = "+object.Val().ExactString())
		default:
			lines = append(lines, types.ObjectString(object, qualify))
		}
	}
	return lines
}

func describeType(t *types.TypeName, qualify types.Qualifier) []string {
	lines := []string{types.ObjectString(t, qualify)}
	if fields, ok := t.Type().Underlying().(*types.Struct); ok {
		lines[0] = "type " + types.TypeString(t.Type(), qualify) + " struct"
		for field := range fields.Fields() {
			if field.Exported() {
				lines = append(lines, fmt.Sprintf("field %s.%s %s", t.Name(), field.Name(), types.TypeString(field.Type(), qualify)))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(t.Type())).Methods() {
		if method.Obj().Exported() {
			signature := strings.TrimPrefix(types.TypeString(method.Type(), qualify), "func")
			lines = append(lines, fmt.Sprintf("method %s.%s%s", t.Name(), method.Obj().Name(), signature))
		}
	}
	return lines
}
