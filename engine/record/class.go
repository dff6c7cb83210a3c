package record

import (
	"fmt"
	"slices"
)

// Class is a topic's durability. The numbers are stored.
type Class uint8

// The classes, weakest first.
const (
	Ephemeral Class = iota + 1 // RAM only
	Memory                     // acknowledged once queued for the WAL
	Disk                       // acknowledged once the kernel has the frame
	Fsync                      // acknowledged, and visible, once synced
)

var classNames = []string{Ephemeral: "ephemeral", Memory: "memory", Disk: "disk", Fsync: "fsync"}

// Valid reports whether c is one of the four classes.
func (c Class) Valid() bool { return c >= Ephemeral && c <= Fsync }

func (c Class) String() string {
	if !c.Valid() {
		return fmt.Sprintf("class(%d)", uint8(c))
	}
	return classNames[c]
}

// MarshalText writes the class's name.
func (c Class) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads a class's name.
func (c *Class) UnmarshalText(name []byte) error {
	i := slices.Index(classNames, string(name))
	if i <= 0 {
		return fmt.Errorf(`durability is "ephemeral", "memory", "disk" or "fsync", not %q`, name)
	}
	*c = Class(i)
	return nil
}
