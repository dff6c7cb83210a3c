package api

import (
	"fmt"
	"sync"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

func TestAnAppendThatMeetsADeleteMakesTheTopicAnew(t *testing.T) {
	s := newNode(t).start(t).session(t)
	var writers sync.WaitGroup
	defer writers.Wait()
	for range 4 {
		writers.Go(func() {
			for range 50 {
				if r := s.Do(appendToT, contract.Batch(1)); r.Status >= 300 {
					t.Errorf("an append gave %s", r.Text)
				}
			}
		})
	}
	for range 25 {
		s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	}
}

// adoptTopics makes the topics a0000 and so on, in one change of the catalog.
func (n *node) adoptTopics(t *testing.T, count int) (names []string) {
	topics := make([]catalog.Topic, count)
	for i := range topics {
		names = append(names, fmt.Sprintf("a%04d", i))
		topics[i] = catalog.Topic{ID: record.NewID[record.TopicID](), Name: names[i], Config: catalog.DefaultConfig()}
	}
	must(t, n.parts.cluster.AdoptTopics(t.Context(), topics))
	return names
}

func TestListsAndMetricsStayBoundedWithManyTopics(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	n.adoptTopics(t, 1000)
	s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_topic_metrics_truncated":0}`)

	s.Do("POST /v0/topics/last", contract.Batch(3)).Is(201, "")
	s.Do("GET /v0/topics?page_size=1001", "").Is(200, `{"next_cursor":"<string>"}`).Counts("topics", 1000)
	s.Do("GET /metrics", "", wantsJSON).
		Is(200, `{"topics_topics":1001,"topics_records_live":3,"topics_topic_metrics_truncated":1}`).
		Holds(`{"method":"POST","route":"/v0/topics/:topic","status":"201","value":1}`).
		Counts("topics_topic_head_seq", 1000)
}
