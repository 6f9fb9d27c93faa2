package demo

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
	"golang.org/x/text/encoding/unicode"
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

// parseKey reads libp2p's encoding of a private key, raw or in base64.
func parseKey(data []byte) (crypto.PrivKey, error) {
	if len(data) > maxKeyFile {
		return nil, fmt.Errorf("it is over %d bytes, too large for a key", maxKeyFile)
	}
	key, err := crypto.UnmarshalPrivateKey(data)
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

func parseKeyText(data []byte) (crypto.PrivKey, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("it is not text: %w", err)
	}
	switch text = bytes.Join(bytes.Fields(text), nil); {
	case len(text) == 0:
		return nil, errors.New("it is empty; remove it to have a key created")
	case bytes.HasPrefix(text, []byte("-----BEGIN")):
		return nil, errors.New("it is in PEM form, not libp2p's encoding of a private key")
	case bytes.IndexByte(text, 0) >= 0:
		return nil, errors.New("it is neither a libp2p private key nor UTF-8 text (UTF-16 needs a byte-order mark)")
	}
	raw, err := crypto.ConfigDecodeKey(string(text))
	if err != nil {
		return nil, fmt.Errorf("it is not a libp2p private key, raw or in base64: %w", err)
	}
	key, err := crypto.UnmarshalPrivateKey(raw)
	if err != nil {
		return nil, fmt.Errorf("it is base64, but not of a libp2p private key: %w", err)
	}
	return key, nil
}
