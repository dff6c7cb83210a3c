package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// Health is what a running node says of itself.
type Health struct {
	// URL and Node are the node's address and name.
	URL, Node string
	Version   string
	Uptime    time.Duration
}

// Health asks whether a node is running, ready or not. It blocks for one call, which
// any of the client's nodes may answer; see [Client.Pin].
func (c *Client) Health(ctx context.Context) (Health, error) {
	answer, err := c.do(ctx, &request{method: http.MethodGet, path: "/v0/health"})
	if err != nil {
		return Health{}, err
	}
	var result struct {
		Version string `json:"version"`
		Uptime  millis `json:"uptime_ms"`
	}
	err = answer.decode(&result)
	return Health{answer.url, answer.node, result.Version, time.Duration(result.Uptime)}, err
}

// Ready blocks until one of the client's nodes serves requests, for up to [Config.RetryFor].
func (c *Client) Ready(ctx context.Context) error {
	return c.call(ctx, http.MethodGet, "/v0/ready", nil)
}

// Sample is one series of a metric.
type Sample struct {
	// Labels is empty for a metric with a single series.
	Labels map[string]string
	// Value is a counter's or a gauge's value, or the sum of a histogram.
	Value float64
	// Count and Buckets are a histogram's. Buckets maps each upper bound to the number of
	// observations up to it.
	Count   uint64
	Buckets map[float64]uint64
}

// Metrics returns one node's metrics by name, such as "topics_records_live". It blocks
// for one call, which any of the client's nodes may answer; see [Client.Pin].
func (c *Client) Metrics(ctx context.Context) (map[string][]Sample, error) {
	var all map[string]json.RawMessage
	if err := c.call(ctx, http.MethodGet, "/v0/metrics", nil, &all); err != nil {
		return nil, err
	}
	delete(all, "performance")
	metrics := make(map[string][]Sample, len(all))
	for name, text := range all {
		var rows []map[string]json.RawMessage
		if json.Unmarshal(text, &rows) != nil { // a metric without labels is its bare value
			rows = []map[string]json.RawMessage{{"value": text}}
		}
		for _, row := range rows {
			sample, err := sampleOf(row)
			if err != nil {
				return nil, fmt.Errorf("the metric %s cannot be read: %w", name, err)
			}
			metrics[name] = append(metrics[name], sample)
		}
	}
	return metrics, nil
}

func sampleOf(row map[string]json.RawMessage) (Sample, error) {
	sample := Sample{Labels: map[string]string{}}
	for name, text := range row {
		var label string
		if name != "value" && json.Unmarshal(text, &label) == nil {
			sample.Labels[name] = label
		}
	}
	if json.Unmarshal(row["value"], &sample.Value) == nil {
		return sample, nil
	}
	var histogram struct {
		Count   uint64
		Sum     float64
		Buckets map[string]uint64
	}
	if err := json.Unmarshal(row["value"], &histogram); err != nil {
		return sample, err
	}
	sample.Value, sample.Count, sample.Buckets = histogram.Sum, histogram.Count, map[float64]uint64{}
	for text, count := range histogram.Buckets {
		bound, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return sample, err
		}
		sample.Buckets[bound] = count
	}
	return sample, nil
}
