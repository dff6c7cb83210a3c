// Package auth is a part of the topicmesh server. It reads the list of API keys
// and says what each key may do.
//
// It keeps only digests of secrets, and none of its errors quotes any part of an
// entry, because a misplaced colon would put a secret in any field. It knows
// nothing of HTTP.
package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Keys is the set of keys that a server accepts. With none, auth is off.
type Keys []*Key

// Key is what the holder of one secret may do.
type Key struct {
	digest   [sha256.Size]byte
	scopes   Scope
	prefixes []string // none: every name
}

// Anyone stands for the caller where no key is asked for. It may do everything.
var Anyone = &Key{scopes: everyScope}

var startOfName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:>-]{0,254}$`)

// Parse reads entries of the form secret, secret:scopes or
// secret:scopes:prefixes, parted by commas or line breaks. A blank list gives no
// keys.
func Parse(list string) (Keys, error) {
	list = strings.TrimSpace(strings.TrimPrefix(list, "\ufeff"))
	var keys Keys
	for entry := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' || r == '\n' }) {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		key, err := parseEntry(entry)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", len(keys)+1, err)
		}
		if twin := slices.IndexFunc(keys, func(k *Key) bool { return k.digest == key.digest }); twin >= 0 {
			return nil, fmt.Errorf("key %d has the same secret as key %d", len(keys)+1, twin+1)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 && list != "" {
		// A template whose variables were all unset must not turn auth off.
		return nil, errors.New("the list holds commas but no key")
	}
	return keys, nil
}

func parseEntry(entry string) (*Key, error) {
	secret, rest, _ := strings.Cut(entry, ":")
	scopes, prefixes, _ := strings.Cut(rest, ":")
	if secret == "" {
		return nil, errors.New("the secret is empty; write secret, secret:scopes or secret:scopes:prefixes")
	}
	if strings.ContainsFunc(secret, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		return nil, errors.New("the secret holds a space or a control character; part keys with commas")
	}
	key := &Key{digest: sha256.Sum256([]byte(secret))}
	var err error
	if key.scopes, err = parseScopes(scopes); err != nil {
		return nil, err
	}
	if prefixes != "" {
		key.prefixes = strings.Split(prefixes, "|")
	}
	for i, prefix := range key.prefixes {
		if !startOfName.MatchString(prefix) {
			return nil, fmt.Errorf("prefix %d is not the start of a name; write prefixes such as shop.|till- with no wildcard", i+1)
		}
	}
	return key, nil
}

// Find returns the key with this secret, or nil. It takes the same time
// whichever key matches, and however nearly.
func (ks Keys) Find(secret string) *Key {
	digest := sha256.Sum256([]byte(secret))
	found := -1
	for i, k := range ks {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], k.digest[:]), i, found)
	}
	if found < 0 {
		return nil
	}
	return ks[found]
}

// Seal returns bytes that stand for this key, on any node, for one purpose only.
func (k *Key) Seal(purpose string) []byte {
	mac := hmac.New(sha256.New, k.digest[:])
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

// Has reports whether the key holds all of the given scopes.
func (k *Key) Has(scopes Scope) bool { return k.scopes&scopes == scopes }

// Covers reports whether the key's prefixes admit all of the names.
func (k *Key) Covers(names ...string) bool {
	if k.CoversAll() {
		return true
	}
	for _, name := range names {
		if !slices.ContainsFunc(k.prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }) {
			return false
		}
	}
	return true
}

// CoversAll reports whether the key has no prefixes.
func (k *Key) CoversAll() bool { return len(k.prefixes) == 0 }
