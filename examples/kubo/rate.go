package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
)

// The range of a limit, in bytes a second. A smaller one is most likely missing its unit.
const leastRate, mostRate = 10e3, 1e12

// rateSyntax splits a rate into its number, the prefix of its unit, and the rest of the unit.
var rateSyntax = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?((?i:[kmgt]i?)?)(.*?)(?i: ?/ ?s(?:ec|econd)?)?$`)

// parseRate returns the bytes a second in a text such as "2MB", "1.5 MiB/s" or "20Mbit". It
// refuses what people use in two senses, where humanize.ParseBytes alone would pick one:
// that reads "2Mb" as bytes, and "1,5MB" as 15 MB.
func parseRate(text string) (float64, error) {
	text = strings.Join(strings.Fields(text), " ")
	parts := rateSyntax.FindStringSubmatch(text)
	switch {
	case text == "":
		return 0, errors.New("it is empty")
	case text[0] == '-':
		return 0, errors.New("it is negative")
	case strings.Contains(text, ","):
		return 0, errors.New("a comma is ambiguous: write 1.5MB or 1500kB")
	case parts == nil:
		return 0, errors.New("it does not start with a number")
	}
	number, prefix, unit := parts[1], parts[2], parts[3]

	var perByte float64
	switch word := strings.TrimSuffix(strings.ToLower(unit), "s"); {
	case unit == "B", unit == "Bps", word == "byte", prefix+unit == "":
		perByte = 1
	case unit == "bps", word == "bit":
		perByte = 8
	case unit == "b", unit == "":
		size := number + strings.ReplaceAll(strings.ToUpper(prefix), "I", "i")
		return 0, fmt.Errorf("that could be bytes or bits: write %sB or %sbit", size, size)
	default:
		return 0, fmt.Errorf("unknown unit %q: use one such as kB, MB, MiB or Mbit, which mean so much a second", prefix+unit)
	}

	amount, err := humanize.ParseBytes(number + prefix)
	switch rate := float64(amount) / perByte; {
	case err != nil, rate > mostRate: // the syntax is right, so only an overflow fails
		return 0, fmt.Errorf("the most is %s a second", humanize.Bytes(mostRate))
	case rate < leastRate:
		return 0, fmt.Errorf("that is %v bytes a second, and the least is %s", rate, humanize.Bytes(leastRate))
	default:
		return rate, nil
	}
}
