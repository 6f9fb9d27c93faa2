package trial

import (
	"fmt"
	"strings"
)

// Workload is a variation on one theme: light and heavy clients that together
// want more than the server can give. Its event comes after the lead-in.
type Workload struct {
	// Name selects the workload on the command line, and Title names it in reports.
	Name, Title string

	Sudden bool // most heavy clients arrive at the event, not one by one before it
	Flood  bool // flooders start at the event
	Drop   bool // the workers slow to half their speed at the event, unannounced
	Costly bool // refusals and held streams take the workers' time
}

// Workloads returns the workloads in the order of the reports.
func Workloads() []Workload {
	return []Workload{
		{Name: "mixed", Title: "Light beside heavy senders"},
		{Name: "crowd", Title: "A flash crowd", Sudden: true},
		{Name: "flood", Title: "Flooders", Flood: true},
		{Name: "drop", Title: "A capacity that drops", Drop: true},
		{Name: "costly", Title: "Refusals and held streams cost work", Costly: true},
	}
}

// WorkloadNamed returns the workload with the given name.
func WorkloadNamed(name string) (Workload, error) {
	for _, w := range Workloads() {
		if w.Name == name {
			return w, nil
		}
	}
	return Workload{}, fmt.Errorf("unknown workload %q: choose from %s", name, strings.Join(WorkloadNames(), ", "))
}

// WorkloadNames returns the names of all the workloads.
func WorkloadNames() (names []string) {
	for _, w := range Workloads() {
		names = append(names, w.Name)
	}
	return names
}

// slowdown is how many times longer a request takes after the event.
func (w Workload) slowdown() float64 {
	if w.Drop {
		return 2
	}
	return 1
}
