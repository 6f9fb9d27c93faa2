package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDescribeListsWhatUsersCanReach(t *testing.T) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", `package p
		const Limit, hidden = 3, 4
		type Box struct { lid; Size int; weight int }
		type lid struct{}
		func (lid) Open() error { return nil }
		func (*Box) shake() {}
		func New(size int) *Box { return nil }`, 0)
	require.NoError(t, err)
	pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
	require.NoError(t, err)
	require.Equal(t, []string{
		"type Box struct",
		"field Box.Size int",
		"method Box.Open() error",
		"const Limit untyped int = 3",
		"func New(size int) *Box",
	}, describe(pkg))
}
