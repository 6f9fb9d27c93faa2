package sluicefx

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/fx"
)

// The lines of an fx.DotGraph that matter. A value's name is in quotes, and a constructor's is not.
var (
	constructorLine = regexp.MustCompile(`^(constructor_\d+) \[`)
	resultLine      = regexp.MustCompile(`^("(?:[^"\\]|\\.)*") \[label=`)
	edgeLine        = regexp.MustCompile(`^(constructor_\d+|"(?:[^"\\]|\\.)*") -> ("(?:[^"\\]|\\.)*")`)
)

// graph maps each value of an application to the values that it is built from. A
// value's name is its type, with its fx name or group if it has one.
type graph map[string][]string

func parseGraph(dot fx.DotGraph) graph {
	g, results, constructor := make(graph), make(map[string][]string), ""
	for line := range strings.Lines(string(dot)) {
		line = strings.TrimSpace(line)
		if m := constructorLine.FindStringSubmatch(line); m != nil {
			constructor = m[1]
		} else if m := resultLine.FindStringSubmatch(line); m != nil {
			results[constructor] = append(results[constructor], unquote(m[1]))
		} else if m := edgeLine.FindStringSubmatch(line); m != nil {
			values, ok := results[m[1]]
			if !ok { // it leads from a group to a member
				values = []string{unquote(m[1])}
			}
			for _, value := range values {
				g[value] = append(g[value], unquote(m[2]))
			}
		}
	}
	return g
}

func unquote(s string) string {
	if text, err := strconv.Unquote(s); err == nil {
		return text
	}
	return s
}

// between returns the values that top is built from, at any depth, and that are
// themselves built directly from bottom.
func (g graph) between(top, bottom string) []string {
	seen, found := map[string]bool{top: true, bottom: true}, make(map[string]bool)
	for next := slices.Clone(g[top]); len(next) > 0; next = next[1:] {
		if value := next[0]; !seen[value] {
			seen[value] = true
			next = append(next, g[value]...)
			if slices.Contains(g[value], bottom) {
				found[value] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(found))
}
