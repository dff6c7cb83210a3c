package catalog

import "strings"

const maxNameBytes = 255

// CheckTopicName returns an *InvalidError unless name can name a topic.
func CheckTopicName(name string) error { return checkName("topic", name, "._:-") }

// CheckRouterName returns an *InvalidError unless name can name a router.
func CheckRouterName(name string) error { return checkName("router", name, "._:->") }

// CheckMemberName returns an *InvalidError unless name can name a node.
func CheckMemberName(name string) error { return checkName("node", name, "._:-") }

func checkName(field, name, punctuation string) error {
	if name == "" || len(name) > maxNameBytes {
		return invalid(field, "a %s name has 1 to %d characters, not %d", field, maxNameBytes, len(name))
	}
	for i := range len(name) {
		c := name[i]
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' {
			continue
		}
		if i == 0 || strings.IndexByte(punctuation, c) < 0 {
			return invalid(field, "the %s name %q must start with a letter or digit and hold only letters, digits and %q",
				field, name, punctuation)
		}
	}
	return nil
}
