package demo

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// These return the parsers of flags whose standard ones would misread a value, or
// not say what is wrong with it.

// whole reads a number that is not negative. Leading zeros do not make it octal.
func whole[T int | uint64](to *T) func(string) error {
	return func(text string) error {
		n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 64)
		if errors.Is(err, strconv.ErrSyntax) { // it may name its base, as in 0x1f
			n, err = strconv.ParseUint(text, 0, 64)
		}
		if *to = T(n); errors.Is(err, strconv.ErrSyntax) {
			return errors.New("it is not a whole number of zero or more")
		}
		if err != nil || *to < 0 || uint64(*to) != n {
			return errors.New("it is too large")
		}
		return nil
	}
}

func duration(to *time.Duration) func(string) error {
	return func(text string) (err error) {
		if *to, err = time.ParseDuration(text); err == nil {
			return nil
		}
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			return errors.New("it needs a unit, as in 10s or 2m")
		}
		return errors.New("it is not a time such as 500ms, 10s or 2m")
	}
}

func fileName(to *string) func(string) error {
	return func(text string) error {
		switch *to = text; {
		case text == "":
			return errors.New("the file name is empty")
		case strings.HasPrefix(text, "-"):
			return fmt.Errorf("it looks like a flag, so the file name is missing (for a file of that name, write ./%s)", text)
		}
		return nil
	}
}

func loopback(to *string) func(string) error {
	return func(text string) error {
		host, port, err := net.SplitHostPort(text)
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
			return errors.New("it is not of the form HOST:PORT, such as 127.0.0.1:9090")
		}
		if host == "localhost" {
			host = "127.0.0.1"
		}
		if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
			return errors.New("it is not a loopback address, such as 127.0.0.1:9090")
		}
		*to = net.JoinHostPort(host, port)
		return nil
	}
}
