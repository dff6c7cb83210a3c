package openapi

import (
	"encoding/json"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

// object is a JSON object that keeps its keys in order, which is the order in which
// viewers list routes and fields.
type object struct {
	keys   []string
	values map[string]any
}

func (o *object) set(key string, value any) {
	if o.values == nil {
		o.values = map[string]any{}
	}
	if _, had := o.values[key]; !had {
		o.keys = append(o.keys, key)
	}
	o.values[key] = value
}

// take removes a key and returns its value.
func (o *object) take(key string) any {
	value := o.values[key]
	delete(o.values, key)
	o.keys = slices.DeleteFunc(o.keys, func(other string) bool { return other == key })
	return value
}

// child returns the object under a key, and makes it if need be.
func (o *object) child(key string) *object {
	child, ok := o.values[key].(*object)
	if !ok {
		child = new(object)
		o.set(key, child)
	}
	return child
}

// children returns those of the values that are objects.
func (o *object) children() (all []*object) {
	for _, key := range o.keys {
		if child, ok := o.values[key].(*object); ok {
			all = append(all, child)
		}
	}
	return all
}

// merge adds all that other has. Only objects may be in both.
func (o *object) merge(other *object) error {
	for _, key := range other.keys {
		mine, had := o.values[key]
		ours, weNest := mine.(*object)
		theirs, theyNest := other.values[key].(*object)
		switch {
		case !had:
			o.set(key, other.values[key])
		case !weNest || !theyNest:
			return fmt.Errorf("%s is given twice", key)
		default:
			if err := ours.merge(theirs); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
		}
	}
	return nil
}

func (o *object) MarshalJSON() ([]byte, error) {
	text := []byte{'{'}
	for i, key := range o.keys {
		if i > 0 {
			text = append(text, ',')
		}
		pair, err := json.Marshal(map[string]any{key: o.values[key]})
		if err != nil {
			return nil, err
		}
		text = append(text, pair[1:len(pair)-1]...)
	}
	return append(text, '}'), nil
}

// objectOf converts a mapping. Each alias becomes a copy, and << takes another mapping in.
func objectOf(mapping *yaml.Node) (*object, error) {
	o := new(object)
	for pair := range slices.Chunk(mapping.Content, 2) {
		value, err := valueOf(pair[1])
		if err != nil {
			return nil, err
		}
		more, isObject := value.(*object)
		if pair[0].Value != "<<" || !isObject {
			more = new(object)
			more.set(pair[0].Value, value)
		}
		if err := o.merge(more); err != nil {
			return nil, fmt.Errorf("line %d: %w", pair[0].Line, err)
		}
	}
	return o, nil
}

func valueOf(node *yaml.Node) (value any, err error) {
	switch node.Kind {
	case yaml.AliasNode:
		return valueOf(node.Alias)
	case yaml.MappingNode:
		return objectOf(node)
	case yaml.SequenceNode:
		items := make([]any, len(node.Content))
		for i, item := range node.Content {
			if items[i], err = valueOf(item); err != nil {
				return nil, err
			}
		}
		return items, nil
	}
	err = node.Decode(&value)
	return value, err
}
