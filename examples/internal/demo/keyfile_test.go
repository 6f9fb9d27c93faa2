package demo

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

// sampleKey returns a fixed key, in libp2p's encoding and in base64.
func sampleKey(tb testing.TB) (key crypto.PrivKey, raw []byte, text string) {
	key, _, err := crypto.GenerateEd25519Key(rand.NewChaCha8([32]byte{}))
	require.NoError(tb, err)
	raw, err = crypto.MarshalPrivateKey(key)
	require.NoError(tb, err)
	return key, raw, crypto.ConfigEncodeKey(raw)
}

func utf16(tb testing.TB, text string, bom unicode.BOMPolicy) string {
	encoded, err := unicode.UTF16(unicode.LittleEndian, bom).NewEncoder().String(text)
	require.NoError(tb, err)
	return encoded
}

func TestKeyFileIsCreatedOnceForItsOwnerAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.key")
	first, created, err := loadKey(path)
	require.NoError(t, err)
	assert.True(t, created)
	second, created, err := loadKey(path)
	require.NoError(t, err)
	assert.False(t, created)
	assert.True(t, first.Equals(second))

	info, err := os.Stat(path)
	require.NoError(t, err)
	if runtime.GOOS != "windows" {
		assert.Zero(t, info.Mode()&0o077)
	}
}

func TestKeyIsReadHoweverItWasSaved(t *testing.T) {
	want, raw, text := sampleKey(t)
	for name, file := range map[string]string{
		"raw":          string(raw),
		"raw, edited":  string(raw) + "\r\n",
		"hex":          hex.EncodeToString(raw) + "\n",
		"bare Ed25519": fmt.Sprintf("0x%X", raw[4:]),
		"Windows":      "\uFEFF" + text + "\r\n",
		"wrapped":      "\n " + text[:64] + "\n" + text[64:] + " \n\n",
		"UTF-16":       utf16(t, text+"\r\n", unicode.UseBOM),
	} {
		key, err := parseKey([]byte(file))
		require.NoError(t, err, name)
		assert.True(t, want.Equals(key), name)
	}
}

func TestBadKeyFilesAreNamed(t *testing.T) {
	_, raw, text := sampleKey(t)
	damaged := bytes.Clone(raw)
	damaged[10] ^= 1
	for want, file := range map[string]string{
		"is empty":             " \n",
		"PEM":                  "-----BEGIN PRIVATE KEY-----\n",
		"byte-order mark":      utf16(t, text, unicode.IgnoreBOM),
		"raw or in base64":     "key: " + text,
		"base64, but not of a": text[:40],
		"odd number":           hex.EncodeToString(raw)[1:],
		"hex, but not of a":    hex.EncodeToString(raw[:40]),
		"32 bare bytes":        hex.EncodeToString(raw[4:36]),
		"not a whole":          string(raw[:40]),
		"damaged":              string(damaged),
		"too large":            string(make([]byte, maxKeyFile+1)),
	} {
		_, err := parseKey([]byte(file))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), text[8:24], "errors do not repeat the secret")
	}
}

func FuzzKey(f *testing.F) {
	_, raw, text := sampleKey(f)
	for _, seed := range []string{string(raw) + "\n", text, hex.EncodeToString(raw), utf16(f, text, unicode.UseBOM)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if key, err := parseKey(file); err == nil {
			raw, err := crypto.MarshalPrivateKey(key)
			require.NoError(t, err)
			again, err := parseKey(raw)
			require.NoError(t, err)
			require.True(t, key.Equals(again))
		}
	})
}
