package congestion

import (
	"fmt"
	"runtime"

	"github.com/libp2p/go-libp2p/core/network"
)

// appScope is a twin stream's place in the resource manager. The host files
// the stream under the twin's ID, where the limits that the application set for
// its protocol would not apply, and a scope cannot change its protocol. So the
// host's scope is given back, and a new one taken under the application's ID.
type appScope struct {
	scope   network.StreamManagementScope // nil if the host's is in force
	cleanup runtime.Cleanup
}

// rescope moves the stream to the scope of the application's protocol.
func (d *duplex) rescope(manager network.ResourceManager) error {
	hostScope, ok := d.Stream.Scope().(network.StreamManagementScope)
	if _, unlimited := manager.(*network.NullResourceManager); unlimited || manager == nil || !ok {
		return nil
	}
	hostScope.Done()
	scope, err := manager.OpenStream(d.Conn().RemotePeer(), d.Stat().Direction)
	if err == nil {
		// The host frees forgotten streams with their connection, but it does
		// not know of this scope.
		d.scope = appScope{scope, runtime.AddCleanup(d, network.StreamManagementScope.Done, scope)}
		err = scope.SetProtocol(d.protocol)
	}
	if err != nil {
		d.ResetWithError(network.StreamResourceLimitExceeded)
		return fmt.Errorf("congestion: stream for %s: %w", d.protocol, err)
	}
	return nil
}

func (a *appScope) or(s network.Stream) network.StreamScope {
	if a.scope == nil {
		return s.Scope()
	}
	return a.scope
}

// release may be called more than once.
func (a *appScope) release() {
	if a.scope != nil {
		a.cleanup.Stop()
		a.scope.Done()
	}
}
