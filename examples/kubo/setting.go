package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ipfs/kubo/config"
	serialize "github.com/ipfs/kubo/config/serialize"
)

const (
	pluginsPath = "Plugins.Plugins."
	sectionPath = pluginsPath + pluginName + ".Config"
	limitKey    = "UploadLimit"
	limitPath   = sectionPath + "." + limitKey

	noLimit = 0

	// remedy replaces the whole section, since "ipfs config" cannot delete a key.
	remedy = `To set a limit:  ipfs config --json ` + sectionPath + ` '{"` + limitKey + `": "2MB"}'
To have none:    ipfs config --json ` + sectionPath + ` '{}'`
)

// readLimit returns the upload limit that a repository's config sets, in bytes a second.
func readLimit(repo string) (float64, error) {
	file, err := config.Filename(repo, "")
	if err != nil {
		return 0, err
	}
	var c struct{ Plugins config.Plugins } // the other sections may be due for a migration
	if err := serialize.ReadConfigFile(file, &c); err != nil && !errors.Is(err, serialize.ErrNotInitialized) {
		return 0, err
	}
	limit, err := limitOf(c.Plugins.Plugins)
	if err != nil {
		return 0, fmt.Errorf("%w\n%s", err, remedy)
	}
	return limit, nil
}

func limitOf(plugins map[string]config.Plugin) (float64, error) {
	own := plugins[pluginName]
	if own.Disabled {
		return noLimit, nil
	}
	if own.Config == nil {
		for name, other := range plugins {
			if strings.EqualFold(name, pluginName) && other.Config != nil {
				return 0, fmt.Errorf("%s%s: the plugin's name is %q, in lower case", pluginsPath, name, pluginName)
			}
		}
		return noLimit, nil
	}
	section, ok := own.Config.(map[string]any)
	if !ok {
		return 0, fmt.Errorf("%s is %v, and should be an object with the key %s", sectionPath, own.Config, limitKey)
	}
	for _, key := range slices.Sorted(maps.Keys(section)) {
		if key != limitKey {
			return 0, fmt.Errorf("%s has the unknown key %q: its only key is %s", sectionPath, key, limitKey)
		}
	}

	var text string
	switch value := section[limitKey].(type) {
	case nil:
		return noLimit, nil
	case string:
		text = value
	case float64:
		text = strconv.FormatFloat(value, 'f', -1, 64)
	default:
		return 0, fmt.Errorf("%s is %v, and should be a string or a number", limitPath, value)
	}
	limit, err := parseRate(text)
	if err != nil {
		return 0, fmt.Errorf("%s is %q: %w", limitPath, text, err)
	}
	return limit, nil
}
