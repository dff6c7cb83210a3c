package record

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Match selects records by tag, for deletes and for routers' filters. An
// untagged record never matches.
type Match struct {
	Tag    string
	Prefix bool // Tag is the start of the tag rather than all of it
}

// Matches reports whether a record with this tag is selected.
func (m Match) Matches(tag []byte) bool {
	if len(tag) == 0 || len(tag) < len(m.Tag) {
		return false
	}
	if m.Prefix {
		tag = tag[:len(m.Tag)]
	}
	return string(tag) == m.Tag
}

// MarshalJSON writes ["tag","Eq","x"] or ["tag","Glob","x*"].
func (m Match) MarshalJSON() ([]byte, error) {
	if m.Prefix {
		return json.Marshal([]string{"tag", "Glob", m.Tag + "*"})
	}
	return json.Marshal([]string{"tag", "Eq", m.Tag})
}

// UnmarshalJSON reads what MarshalJSON writes, or a bare string meaning Eq.
func (m *Match) UnmarshalJSON(text []byte) error {
	var bare *string
	if json.Unmarshal(text, &bare) == nil && bare != nil {
		*m = Match{Tag: *bare}
		return nil
	}
	var parts []*string
	if json.Unmarshal(text, &parts) != nil || len(parts) != 3 || parts[0] == nil || parts[1] == nil || parts[2] == nil {
		return errors.New(`a match is ["tag","Eq","x"], ["tag","Glob","x*"] or a string`)
	}
	field, operator, value := *parts[0], *parts[1], *parts[2]
	if field != "tag" {
		return fmt.Errorf(`a match can only test "tag", not %q`, field)
	}
	switch operator {
	case "Eq":
		*m = Match{Tag: value}
	case "Glob":
		prefix, starred := strings.CutSuffix(value, "*")
		if !starred || strings.Contains(prefix, "*") {
			return fmt.Errorf(`the Glob %q must be a prefix and one final star, such as "order:*"`, value)
		}
		*m = Match{Tag: prefix, Prefix: true}
	default:
		return fmt.Errorf(`the operator of a match is "Eq" or "Glob", not %q`, operator)
	}
	return nil
}
