package harness

import "fmt"

// AwaitMetric waits until a metric without labels has a value.
func (c *Client) AwaitMetric(name string, want float64) {
	c.t.Helper()
	Eventually(c.t, func() error {
		if got := c.Metric(name); got != want {
			return fmt.Errorf("%s on %s is %v, want %v", name, c.URL, got, want)
		}
		return nil
	})
}
