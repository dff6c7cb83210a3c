package api

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"github.com/topicmesh/topicmesh/api/reply"
)

const metricPrefix = "topics_"

// meters are the metrics that are counted as things happen. All others are read
// from the node at each scrape.
type meters struct {
	registry    *prometheus.Registry
	requests    *prometheus.CounterVec
	latency     *prometheus.HistogramVec
	syncLatency prometheus.Histogram
}

func newMeters() *meters {
	m := &meters{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: metricPrefix + "http_requests_total", Help: "Requests answered.",
		}, []string{"method", "route", "status"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: metricPrefix + "http_request_duration_seconds", Help: "Time from a request's header to the end of its reply.",
			Buckets: []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 30},
		}, []string{"method", "route"}),
		syncLatency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "wal_fsync_latency_us", Help: "Time that one sync of the WAL took, in microseconds.",
			Buckets: []float64{50, 100, 250, 500, 1e3, 2500, 5e3, 1e4, 25e3, 5e4, 1e5, 25e4, 1e6},
		}),
	}
	m.registry.MustRegister(m.requests, m.latency, m.syncLatency,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// forRoute returns what counts one route's replies. Its series appear at first use.
// A stream's length is no latency.
func (m *meters) forRoute(method, path string) func(status int, took time.Duration, stream bool) {
	latency := sync.OnceValue(func() prometheus.Observer { return m.latency.WithLabelValues(method, path) })
	successes := sync.OnceValue(func() prometheus.Counter { return m.requests.WithLabelValues(method, path, "200") })
	return func(status int, took time.Duration, stream bool) {
		if !stream {
			latency().Observe(took.Seconds())
		}
		if status == http.StatusOK {
			successes().Inc()
		} else {
			m.requests.WithLabelValues(method, path, strconv.Itoa(status)).Inc()
		}
	}
}

func getMetrics(c *call) (answer, error) {
	// What a scrape shows depends on its key, so each has a registry of its own.
	current := prometheus.NewRegistry()
	if err := current.Register(scrape{c}); err != nil {
		return nil, err
	}
	families, err := prometheus.Gatherers{c.server.meters.registry, current}.Gather()
	if err != nil {
		return nil, err
	}
	accept := c.request.Header["Accept"]
	if q := reply.Quality(accept, "application/json"); q > 0 && q >= reply.Quality(accept, "text/plain") {
		return ok(snapshot(families))
	}
	return exposition(families), nil
}

// exposition is the metrics in the format that the scraper asks for.
type exposition []*dto.MetricFamily

func (e exposition) Gather() ([]*dto.MetricFamily, error) { return e, nil }

func (e exposition) send(c *call) {
	reply.Deadline(c.response, c.server.options.Limits.StallTimeout)
	promhttp.HandlerFor(e, promhttp.HandlerOpts{}).ServeHTTP(c.response, c.request)
}

// snapshot maps the name of each of our metrics to its value or, if it has
// labels, to a list of labels and values.
func snapshot(families []*dto.MetricFamily) map[string]any {
	all := map[string]any{}
	for _, family := range families {
		if !strings.HasPrefix(family.GetName(), metricPrefix) {
			continue
		}
		var series []map[string]any
		for _, m := range family.GetMetric() {
			row := map[string]any{"value": valueOf(m)}
			for _, label := range m.GetLabel() {
				row[label.GetName()] = label.GetValue()
			}
			series = append(series, row)
		}
		if all[family.GetName()] = series; len(series[0]) == 1 {
			all[family.GetName()] = series[0]["value"]
		}
	}
	return all
}

func valueOf(m *dto.Metric) any {
	switch {
	case m.GetCounter() != nil:
		return m.GetCounter().GetValue()
	case m.GetGauge() != nil:
		return m.GetGauge().GetValue()
	}
	histogram, buckets := m.GetHistogram(), map[string]uint64{}
	for _, b := range histogram.GetBucket() {
		buckets[strconv.FormatFloat(b.GetUpperBound(), 'f', -1, 64)] = b.GetCumulativeCount()
	}
	return map[string]any{"count": histogram.GetSampleCount(), "sum": histogram.GetSampleSum(), "buckets": buckets}
}
