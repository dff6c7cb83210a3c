package api

import (
	"strings"

	"github.com/topicmesh/topicmesh/api/auth"
)

// authorize finds the caller's key and checks that it holds the scope.
func (c *call) authorize(scope auth.Scope) error {
	options := &c.server.options
	tokens, passwords := scope&byToken != 0, scope&byPassword != 0
	if scope &^= byToken | byPassword; scope == probe {
		if scope = open; options.ProbeAuth {
			scope = auth.Read
		}
	}
	if scope == open && !tokens || len(options.Keys) == 0 {
		c.key = auth.Anyone
		return nil
	}
	scheme, secret, _ := strings.Cut(c.request.Header.Get("Authorization"), " ")
	if scheme == "" && tokens {
		if secret = c.request.URL.Query().Get("token"); secret != "" {
			scheme = "Bearer"
		}
	}
	if _, password, isBasic := c.request.BasicAuth(); isBasic && passwords {
		scheme, secret = "Bearer", password
	}
	if !strings.EqualFold(scheme, "Bearer") {
		return unauthorized.errorf("this call needs a key; send the header Authorization: Bearer <secret>")
	}
	if c.key = options.Keys.Find(strings.TrimSpace(secret)); c.key == nil {
		return unauthorized.errorf("the key is not one that this node knows")
	}
	return c.mayUse(scope, "this call")
}

func (c *call) mayUse(scope auth.Scope, what string) error {
	if !c.key.Has(scope) {
		return forbidden.errorf("%s needs a key with the %s scope", what, scope)
	}
	return nil
}

// mayName checks names that the caller gave, so the refusal may repeat them.
func (c *call) mayName(names ...string) error {
	for _, name := range names {
		if !c.key.Covers(name) {
			return forbidden.errorf("the key's prefixes do not cover %.255q", name)
		}
	}
	return nil
}

// visible returns those of the names that the key covers; never nil.
func (c *call) visible(names []string) []string {
	seen := make([]string, 0, len(names))
	for _, name := range names {
		if c.key.Covers(name) {
			seen = append(seen, name)
		}
	}
	return seen
}
