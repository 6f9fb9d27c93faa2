// Kubo is the ipfs command with Sluice built in as a plugin. One setting limits what
// the daemon uploads over Bitswap, and its peers share the limit equally:
//
//	go build -o ipfs .
//	./ipfs init
//	./ipfs config Plugins.Plugins.sluice.Config.UploadLimit 2MB
//	./ipfs daemon
//
// Without the setting, the plugin does nothing. See docs/bandwidth.md.
package main

import (
	"os"

	"github.com/ipfs/kubo/cmd/ipfs/kubo"
	"github.com/ipfs/kubo/plugin/loader"
)

func main() {
	os.Exit(kubo.Start(kubo.BuildEnv(func(plugins *loader.PluginLoader) error {
		return plugins.Load(&sluicePlugin{})
	})))
}
