package trial

import (
	"fmt"
	"strings"
)

// Workload says how clients come to want more than the server can give. The zero
// value is a steady overload by light and heavy clients. Its event comes after
// the lead-in.
type Workload struct {
	// Name selects the workload on the command line, and Title names it in reports.
	Name, Title string

	Sudden bool // most heavy clients arrive at the event, not one by one before it
	Flood  bool // flooders start at the event
	Drop   bool // the workers slow to half their speed at the event, unannounced
	Costly bool // refusals and held streams take the workers' time

	Once      bool // no client tries again after a refusal
	Passers   bool // half of the clients are passers-by
	Bursts    bool // all clients send in the same instant, once a slot
	Impatient bool // requests have a deadline, and keep coming whether or not they are answered
	CPU       bool // the workers are the server's cores, which needs the real clock
}

// Workloads returns the workloads in the order of the reports.
func Workloads() []Workload {
	return []Workload{
		{Name: "mixed", Title: "Light beside heavy senders"},
		{Name: "crowd", Title: "A flash crowd", Sudden: true},
		{Name: "flood", Title: "Flooders", Flood: true},
		{Name: "drop", Title: "A capacity that drops", Drop: true},
		{Name: "costly", Title: "Refusals and held streams cost work", Costly: true},
		{Name: "once", Title: "Senders that never retry", Once: true},
		{Name: "passers", Title: "Passers-by beside residents", Passers: true},
		{Name: "burst", Title: "Bursts from senders that never retry", Bursts: true, Once: true},
		{Name: "slots", Title: "Bursts from senders that retry", Bursts: true},
		{Name: "deadline", Title: "Requests with a deadline", Impatient: true, Once: true},
		{Name: "cpu", Title: "Handlers that are short of CPU", CPU: true},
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
