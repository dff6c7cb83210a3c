package input

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// unwrap takes r.Data for a whole record, as tail prints one, a sender saves one or an
// append takes one.
func (r *Record) unwrap() error {
	const advice = "leave out --records to send each value as a record's data"
	var fields map[string]json.RawMessage
	if json.Unmarshal(r.Data, &fields) != nil || fields["data"] == nil {
		return errors.New(`a whole record is an object with "data"; ` + advice)
	}
	// In this order the plain spellings come last and win, as they do in an append.
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var err error
		switch value := fields[name]; name {
		case "data":
			r.Data = value
		case "meta":
			if string(value) != "null" {
				r.Meta = value
			}
		case "$tag", "tag":
			err = json.Unmarshal(value, &r.Tag)
		case "$node", "node":
			err = json.Unmarshal(value, &r.Node)
		case "$seq", "$ts", "$origin", "$topic", "topic": // the copy gets its own
		default:
			return fmt.Errorf("a record has no field %.64q, which would be lost; %s", name, advice)
		}
		if err != nil {
			return fmt.Errorf("%s must be a string", name)
		}
	}
	return nil
}
