package demo

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/crypto"
	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxKeyFile has room for the largest RSA key, in base64 and UTF-16.
const maxKeyFile = 32 << 10

// loadKey returns the private key in a file, which it creates if there is none.
func loadKey(path string) (key crypto.PrivKey, created bool, err error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		key, err = createKey(path)
		return key, true, err
	}
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxKeyFile+1))
	if err != nil {
		return nil, false, err
	}
	key, err = parseKey(data)
	return key, false, err
}

func createKey(path string) (crypto.PrivKey, error) {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	data, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	_, err = fmt.Fprintln(file, crypto.ConfigEncodeKey(data))
	return key, errors.Join(err, file.Close())
}

// parseKey reads libp2p's encoding of a private key, raw, in base64 or in hex.
func parseKey(data []byte) (crypto.PrivKey, error) {
	if len(data) > maxKeyFile {
		return nil, fmt.Errorf("it is over %d bytes, too large for a key", maxKeyFile)
	}
	key, err := parseRawKey(data)
	if err != nil {
		if key, err = parseKeyText(data); err != nil {
			return nil, err
		}
	}
	// An Ed25519 key holds its public half too, and nothing else compares the two.
	signature, err := key.Sign(data)
	if err != nil {
		return nil, fmt.Errorf("the key cannot sign: %w", err)
	}
	if ok, err := key.GetPublic().Verify(data, signature); err != nil || !ok {
		return nil, errors.New("the key is damaged: its private and public halves do not match")
	}
	return key, nil
}

// parseRawKey allows for line ends that an editor has added. It takes them off
// one at a time, since a key may end in the same bytes.
func parseRawKey(data []byte) (crypto.PrivKey, error) {
	for {
		key, err := crypto.UnmarshalPrivateKey(data)
		if err == nil || !bytes.HasSuffix(data, []byte("\n")) && !bytes.HasSuffix(data, []byte("\r")) {
			return key, err
		}
		data = data[:len(data)-1]
	}
}

func parseKeyText(data []byte) (crypto.PrivKey, error) {
	text, _, err := transform.Bytes(encoding.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("it is not text: %w", err)
	}
	switch text = bytes.Join(bytes.Fields(text), nil); {
	case len(text) == 0:
		return nil, errors.New("it is empty; remove it to have a key created")
	case bytes.HasPrefix(text, []byte("-----BEGIN")):
		return nil, errors.New("it is in PEM form, not libp2p's encoding of a private key")
	case !utf8.Valid(text) || bytes.ContainsFunc(text, unicode.IsControl):
		return nil, errors.New("it is binary, but not a whole libp2p private key (and if it is UTF-16, it needs a byte-order mark)")
	}
	form := "hex"
	raw, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(string(text)), "0x"))
	if errors.Is(err, hex.ErrLength) {
		return nil, errors.New("it is hex, but has an odd number of digits")
	}
	if err != nil {
		form = "base64"
		if raw, err = crypto.ConfigDecodeKey(string(text)); err != nil {
			return nil, fmt.Errorf("it is not a libp2p private key, in hex, raw or in base64: %w", err)
		}
	}
	key, err := crypto.UnmarshalPrivateKey(raw)
	switch {
	case err == nil:
		return key, nil
	case len(raw) == ed25519.SeedSize:
		return nil, fmt.Errorf("it is %s of 32 bare bytes, which could be an Ed25519 or a secp256k1 key; libp2p's encoding says which", form)
	case len(raw) == ed25519.PrivateKeySize && bytes.Equal(raw, ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize])):
		return crypto.UnmarshalEd25519PrivateKey(raw)
	}
	return nil, fmt.Errorf("it is %s, but not of a libp2p private key: %w", form, err)
}
