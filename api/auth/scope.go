package auth

import (
	"errors"
	"strings"
)

// Scope is a set of kinds of call. No scope implies another.
type Scope uint8

// The scopes.
const (
	Read Scope = 1 << iota
	Write
	Delete
	Admin

	everyScope = Read | Write | Delete | Admin
)

var scopeSpellings = map[string]Scope{
	"read": Read, "write": Write, "delete": Delete, "admin": Admin,
	"r": Read, "w": Write, "d": Delete, "a": Admin, "rw": Read | Write,
}

func parseScopes(field string) (Scope, error) {
	if field == "" {
		return everyScope, nil
	}
	var scopes Scope
	for word := range strings.SplitSeq(field, "+") {
		scope, known := scopeSpellings[word]
		if !known {
			return 0, errors.New("scopes are read, write, delete and admin (or r, w, d, a, rw) joined by +, and a secret cannot hold a colon")
		}
		scopes |= scope
	}
	return scopes, nil
}

func (s Scope) String() string {
	var words []string
	for _, word := range []string{"read", "write", "delete", "admin"} {
		if s&scopeSpellings[word] != 0 {
			words = append(words, word)
		}
	}
	return strings.Join(words, "+")
}
