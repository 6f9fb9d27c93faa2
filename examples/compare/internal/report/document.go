package report

import (
	"fmt"
	"strings"
)

// Splice returns the document with new text between the lines
// "<!-- begin NAME -->" and "<!-- end NAME -->".
func Splice(document, name, text string) (string, error) {
	begin, end := "<!-- begin "+name+" -->\n", "<!-- end "+name+" -->"
	before, rest, began := strings.Cut(document, begin)
	_, after, ended := strings.Cut(rest, end)
	if !began || !ended {
		return "", fmt.Errorf("no %s followed by %s", strings.TrimSpace(begin), end)
	}
	return before + begin + text + end + after, nil
}
