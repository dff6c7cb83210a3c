package archive

import (
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Rules are what the catalog has to say about which records are dead.
type Rules struct {
	Now     time.Time
	Members []record.MemberID
	// Topic gives a topic's TTL, and whether it was explicitly deleted. Of a topic
	// that the catalog merely lacks it gives neither.
	Topic func(record.TopicID) (ttl time.Duration, deleted bool)
}

// located is a chunk and its pack.
type located struct {
	*chunk
	pack *object
}

// Judgement is a survey in which it is settled which records are dead.
type Judgement struct {
	*Survey
	chunks map[LogID][]located
	dead   map[LogID]record.Set
	topics map[record.TopicID][]LogID
}

// Judge applies the rules to a survey that was made WithChunks, and changes its facts.
func (s *Survey) Judge(rules Rules) *Judgement {
	j := &Judgement{Survey: s, chunks: map[LogID][]located{}, dead: map[LogID]record.Set{}, topics: map[record.TopicID][]LogID{}}
	for _, pack := range s.packs {
		for i := range pack.chunks {
			c := &pack.chunks[i]
			j.chunks[c.log] = append(j.chunks[c.log], located{c, pack})
			s.Log(c.log)
		}
	}
	for id, log := range s.Logs {
		ttl, deleted := rules.Topic(id.Topic)
		log.Dropped = log.Dropped || deleted
		log.Expired = log.Expired.Join(evictedEverywhere(id, log, rules.Members))
		for _, c := range j.chunks[id] {
			if ttl > 0 && c.to <= rules.Now.Add(-ttl).UnixMilli() {
				log.Expired.Advance(c.stream, c.span.Last) // Join has made a new vector
			}
		}
		j.topics[id.Topic] = append(j.topics[id.Topic], id)
	}
	for id, log := range s.Logs {
		dead := log.dead()
		// What an heir has in its own log, or has let go, the old one need not keep.
		for _, heir := range s.Heirs[id.Holder] {
			if theirs := s.Logs[LogID{id.Topic, heir}]; theirs != nil {
				dead = dead.Union(theirs.Stored).Union(theirs.dead())
			}
		}
		j.dead[id] = dead
	}
	return j
}

func (log *Log) dead() record.Set { return log.Deleted.Union(record.Between(nil, log.Expired)) }

// evictedEverywhere is how far retention has gone on every member that has the log.
// Each orders the streams in its own way, so a cap takes different records on each.
func evictedEverywhere(id LogID, log *Log, members []record.MemberID) record.Vector {
	if id.Holder != 0 {
		return log.Evicted[id.Holder]
	}
	if len(members) == 0 {
		return nil
	}
	least := slices.Clone(log.Evicted[members[0]])
	for i := range least {
		for _, member := range members[1:] {
			least[i].Position = min(least[i].Position, log.Evicted[member].At(least[i].Stream))
		}
	}
	return least
}

// liveIn is at most how many of a chunk's records are live.
func (j *Judgement) liveIn(c *chunk) int64 {
	if j.Logs[c.log].Dropped {
		return 0
	}
	held := record.Range{After: c.first - 1, Last: c.span.Last}
	live := held.Last - held.After
	for _, r := range j.dead[c.log][c.stream].From(c.first) {
		if r.After >= held.Last {
			break
		}
		live -= min(r.Last, held.Last) - max(r.After, held.After)
	}
	return min(int64(live), c.count)
}

// parts yields the runs of an item's records that are in keep.
func (item Item) parts(keep record.Ranges, yield func(Item)) {
	for _, r := range keep.From(item.Position) {
		rest, ok := item.Beyond(r.After)
		if !ok {
			return
		}
		if r.Last < rest.End() {
			rest, _ = rest.Cut(int(r.Last - rest.Position + 1))
		}
		item.Batch, _ = item.Beyond(r.After) // so that no record is walked over twice
		yield(Item{rest, item.Time})
	}
}
