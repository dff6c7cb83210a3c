package catalog

import "encoding/json"

// Nullable is a field of a patch for which null differs from being left out:
// null clears the setting. The zero value is left out.
type Nullable[T any] struct {
	Given bool
	Value *T // nil for null
}

// IsZero reports whether the field was left out.
func (n Nullable[T]) IsZero() bool { return !n.Given }

// MarshalJSON writes the value or null.
func (n Nullable[T]) MarshalJSON() ([]byte, error) { return json.Marshal(n.Value) }

// UnmarshalJSON reads a value or null.
func (n *Nullable[T]) UnmarshalJSON(text []byte) error {
	*n = Nullable[T]{Given: true}
	return json.Unmarshal(text, &n.Value)
}

func (n Nullable[T]) assignTo(field **T) {
	if n.Given {
		*field = n.Value
	}
}

func assign[T any](field, given *T) {
	if given != nil {
		*field = *given
	}
}

func valueOf[T any](p *T) (value T) {
	assign(&value, p)
	return value
}

func samePointee[T comparable](a, b *T) bool {
	return a == b || a != nil && b != nil && *a == *b
}
