package hostcompat

import (
	"reflect"

	"github.com/libp2p/go-libp2p/core/network"
)

// sparePart is the part of a limit on streams that is kept for newcomers.
const sparePart = 16

// Crowded reports whether the resource manager is about to refuse incoming streams
// of the protocol of s, or all of them. It would refuse whoever comes next.
func Crowded(manager network.ResourceManager, s network.Stream) (crowded bool) {
	if scope, ok := s.Scope().(network.StreamManagementScope); ok && nearLimit(scope.ProtocolScope()) {
		return true
	}
	if manager != nil {
		_ = manager.ViewSystem(func(scope network.ResourceScope) error {
			crowded = nearLimit(scope)
			return nil
		})
	}
	return crowded
}

type streamLimit interface {
	GetStreamLimit(network.Direction) int
	GetStreamTotalLimit() int
}

// nearLimit uses reflection because the type that Limit returns is in a package
// that links Prometheus.
func nearLimit(scope network.ResourceScope) bool {
	if scope == nil {
		return false
	}
	method := reflect.ValueOf(scope).MethodByName("Limit")
	if !method.IsValid() || method.Type().NumIn() != 0 || method.Type().NumOut() != 1 {
		return false
	}
	limit, ok := reflect.TypeAssert[streamLimit](method.Call(nil)[0])
	if !ok {
		return false
	}
	near := func(used, limit int) bool { return used > limit-limit/sparePart }
	stat := scope.Stat()
	return near(stat.NumStreamsInbound, limit.GetStreamLimit(network.DirInbound)) ||
		near(stat.NumStreamsInbound+stat.NumStreamsOutbound, limit.GetStreamTotalLimit())
}
