package client

import (
	"encoding/json"
	"strconv"
	"time"
)

// millis is a duration that JSON holds as whole milliseconds.
type millis time.Duration

// count rounds away from zero, because 0 turns most settings off.
func (m millis) count() int64 {
	whole, rest := time.Duration(m).Milliseconds(), time.Duration(m)%time.Millisecond
	return whole + int64(min(max(rest, -1), 1))
}

func (m millis) MarshalJSON() ([]byte, error) { return strconv.AppendInt(nil, m.count(), 10), nil }

func (m *millis) UnmarshalJSON(text []byte) error {
	var count int64
	err := json.Unmarshal(text, &count)
	*m = millis(time.Duration(count) * time.Millisecond)
	return err
}

// instant is a time that JSON holds as milliseconds since 1970, or null for none.
type instant time.Time

func (i instant) MarshalJSON() ([]byte, error) {
	if time.Time(i).IsZero() {
		return []byte("null"), nil
	}
	return strconv.AppendInt(nil, time.Time(i).UnixMilli(), 10), nil
}

func (i *instant) UnmarshalJSON(text []byte) error {
	var count *int64
	err := json.Unmarshal(text, &count)
	if *i = (instant{}); count != nil {
		*i = instant(time.UnixMilli(*count))
	}
	return err
}

// orNull is a name that JSON holds as null when it is empty.
type orNull string

func (n orNull) MarshalJSON() ([]byte, error) {
	if n == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(n))
}

// clearable is a setting in a patch: a null if it is to be cleared, else its value
// if it is given, else nil.
func clearable[T comparable](value T, cleared bool) any {
	switch {
	case cleared:
		return json.RawMessage("null")
	case value != *new(T):
		return value
	}
	return nil
}
