package harness

import (
	"encoding/json"
	"fmt"
	"testing"
)

// Catalog returns the node's topics with their configs, and its routers with their
// ends, one to a line. There must be no more than a page of each.
func (c *Client) Catalog() (lines []string, err error) {
	var list struct {
		Topics  []struct{ Topic string }
		Routers []struct{ Router, Source, Dest string }
		More    string `json:"next_cursor"`
	}
	for _, kind := range []string{"topics", "routers"} {
		if err := c.Call("GET /v0/"+kind+"?page_size=1000", nil, &list); err != nil {
			return nil, err
		}
	}
	if list.More != "" {
		return nil, fmt.Errorf("the catalog on %s is longer than a page", c.URL)
	}
	for _, row := range list.Topics {
		var topic struct{ Config json.RawMessage }
		if err := c.Call("GET /v0/topics/"+row.Topic, nil, &topic); err != nil {
			return nil, err
		}
		lines = append(lines, fmt.Sprintf("topic %s %s", row.Topic, topic.Config))
	}
	for _, row := range list.Routers {
		lines = append(lines, fmt.Sprintf("router %s %s %s", row.Router, row.Source, row.Dest))
	}
	return lines, nil
}

// AwaitOneCatalog waits until the nodes show the same topics and routers.
func AwaitOneCatalog(t testing.TB, nodes ...*Client) {
	t.Helper()
	Eventually(t, func() error {
		want, err := nodes[0].Catalog()
		if err != nil {
			return err
		}
		for _, n := range nodes[1:] {
			got, err := n.Catalog()
			if err == nil {
				err = Difference(got, want)
			}
			if err != nil {
				return fmt.Errorf("the catalog on %s against that on %s: %w", n.URL, nodes[0].URL, err)
			}
		}
		return nil
	})
}
