package api

import (
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/topicmesh/topicmesh/api/parse"
)

// settingsBytes bounds every body but an append's. These are decoded into Go
// values, which can take many times the size of their text.
const settingsBytes = 1 << 20

const smallFormBytes = 4 << 10

// form decodes a JSON object into the struct T. Unlike encoding/json it matches
// names exactly and refuses one that is given twice.
type form[T any] struct {
	fields map[string]int
	// strictAs names the object where an unknown field is an error. Left empty,
	// unknown fields are ignored.
	strictAs string
}

func newForm[T any](strictAs string) form[T] {
	f := form[T]{map[string]int{}, strictAs}
	for field := range reflect.TypeFor[T]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		f.fields[name] = field.Index[0]
	}
	return f
}

// read decodes the request's body. No body is as good as an empty object.
func (f form[T]) read(c *call) (value T, err error) {
	text, err := c.body.Read(min(c.server.options.Limits.BodyBytes, settingsBytes), nil)
	// What is decoded from a large body can live through a long poll, so the budget
	// goes on counting it.
	if len(text) <= smallFormBytes {
		defer c.body.Drop()
	}
	if err != nil {
		return value, err
	}
	return f.decode(text)
}

func (f form[T]) decode(text []byte) (value T, err error) {
	if len(text) == 0 {
		return value, nil
	}
	into := reflect.ValueOf(&value).Elem()
	seen := make([]bool, into.NumField())
	err = parse.Fields(text, func(rawName, given []byte) error {
		name := string(rawName)
		i, known := f.fields[name]
		switch {
		case !known:
			return f.unknown(name)
		case seen[i]:
			return invalidRequest.errorf("%s is given twice", name).with("field", name)
		}
		seen[i] = true
		if err := unmarshalValid(given, into.Field(i).Addr().Interface()); err != nil {
			return badValue(name, given, err)
		}
		return nil
	})
	return value, err
}

// unmarshalValid spares a type that reads itself two more passes over valid JSON.
func unmarshalValid(text []byte, into any) error {
	if reader, ok := into.(json.Unmarshaler); ok {
		return reader.UnmarshalJSON(text)
	}
	return json.Unmarshal(text, into)
}

func (f form[T]) unknown(name string) error {
	if f.strictAs == "" {
		return nil
	}
	name = strings.ToValidUTF8(name[:min(len(name), 64)], "")
	nearest := slices.MinFunc(slices.Sorted(maps.Keys(f.fields)), func(a, b string) int {
		return distance(name, a) - distance(name, b)
	})
	return invalidRequest.errorf("%s has no field %q; did you mean %q?", f.strictAs, name, nearest).
		with("field", name).with("suggestion", nearest)
}

// distance is how unlike a known name the given one is. A part of a name, such
// as ttl for ttl_ms, is nearer than its many missing letters would make it.
func distance(given, known string) int {
	given = strings.ToLower(given)
	edits := levenshtein.ComputeDistance(given, known)
	if strings.Contains(known, given) || strings.Contains(given, known) {
		return edits
	}
	return 4 * edits
}

func badValue(name string, given []byte, err error) error {
	mismatch, isMismatch := errors.AsType[*json.UnmarshalTypeError](err)
	if !isMismatch {
		return invalidRequest.errorf("%s: %.300v", name, err).with("field", name)
	}
	kind := mismatch.Type
	for kind.Kind() == reflect.Pointer {
		kind = kind.Elem()
	}
	want := "a string"
	switch kind.Kind() {
	case reflect.Bool:
		want = "true or false"
	case reflect.Int, reflect.Int64:
		want = "a whole number below 2^63"
	case reflect.Uint64:
		want = "a whole number from 0 to 2^64-1"
	default:
	}
	return invalidRequest.errorf("%s must be %s, not %.40s", name, want, given).with("field", name)
}
