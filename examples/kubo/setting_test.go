package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readPlugins(t *testing.T, plugins string) (float64, error) {
	repo := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(repo, "config"), []byte(`{"Plugins": {"Plugins": `+plugins+`}}`), 0o600))
	return readLimit(repo)
}

func TestSettingIsRead(t *testing.T) {
	for _, tc := range []struct {
		plugins string
		want    float64
	}{
		{`{"sluice": {"Config": {"UploadLimit": "2MB"}}}`, 2e6},
		{`{"sluice": {"Config": {"UploadLimit": 2e6}}}`, 2e6},
		{`{"sluice": {"Config": {"UploadLimit": "2MB"}}, "Sluice": {"Config": {"UploadLimit": "1MB"}}}`, 2e6},
		{`{"sluice": {"Config": {"UploadLimit": "2MB"}, "Disabled": true}}`, noLimit},
		{`{"sluice": {"Config": {"UploadLimit": null}}}`, noLimit},
		{`{"sluice": {"Config": {}}}`, noLimit},
		{`{"other": {"Config": 1}}`, noLimit},
		{`null`, noLimit},
	} {
		got, err := readPlugins(t, tc.plugins)
		assert.NoError(t, err, tc.plugins)
		assert.Equal(t, tc.want, got, tc.plugins)
	}
}

func TestBadSettingNamesItsCause(t *testing.T) {
	for _, tc := range []struct{ plugins, cause string }{
		{`{"sluice": {"Config": {"UploadLimit": -1}}}`, `UploadLimit is "-1": it is negative`},
		{`{"sluice": {"Config": {"UploadLimit": true}}}`, "a string or a number"},
		{`{"sluice": {"Config": {"UploadLimt": "2MB"}}}`, `unknown key "UploadLimt"`},
		{`{"sluice": {"Config": "2MB"}}`, "an object with the key UploadLimit"},
		{`{"Sluice": {"Config": {"UploadLimit": "2MB"}}}`, "in lower case"},
	} {
		_, err := readPlugins(t, tc.plugins)
		assert.ErrorContains(t, err, tc.cause, tc.plugins)
	}
}
