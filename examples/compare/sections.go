package main

import (
	"fmt"
	"strings"
)

// section is a table of docs/comparison.md, and the arguments that measure it.
type section struct{ name, args string }

// The sections that are not the outcome of a command line, and the one that is drawn.
const machineSection, admissionSection, chartSection = "machine", "admission", "mixed"

const adoption = "plain,sluice-server,sluice-half,sluice"

var sections = []section{
	{machineSection, ""},
	{admissionSection, ""},
	{chartSection, "-workloads mixed"},
	{"burst", "-workloads burst -measure 30s -contenders " + adoption + ",sluice-auto,fair-credit,fair-short,failsafe"},
	{"slots", "-workloads slots -measure 30s -burst 3s -contenders plain,sluice,fair-credit"},
	{"deadline", "-workloads deadline -contenders " + adoption + ",sluice-auto,fair-credit,fair-short,failsafe"},
	{"variations", "-workloads crowd,flood,drop,costly,passers,once -contenders plain,sluice-server,sluice,fair-credit"},
	{"cpu", "-loopback -workloads cpu -workers 1 -contenders plain,sluice-auto-server,sluice-auto,fair-credit,failsafe"},
	{"loopback", "-loopback -workloads mixed -settle 3s -contenders plain,sluice-server,sluice,fair-credit"},
}

func sectionNames() (names []string) {
	for _, s := range sections {
		names = append(names, s.name)
	}
	return names
}

func sectionNamed(name string) (section, error) {
	for _, s := range sections {
		if s.name == name {
			return s, nil
		}
	}
	return section{}, fmt.Errorf("unknown section %q: choose from %s", name, strings.Join(sectionNames(), ", "))
}
