package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/routers/homes"
)

const (
	maxJobsPerCall = 1000
	maxDelayMs     = 86_400_000
	leasePrefix    = "lease_"
)

type claimRequest struct {
	Node          string `json:"node"`
	Max           uint64 `json:"max"`
	LeaseMs       *int64 `json:"lease_ms"`
	WaitMs        uint64 `json:"wait_ms"`
	IncludeOrigin bool   `json:"include_origin"`
}

// leasesRequest is the body of an ack, a nack or an extend.
type leasesRequest struct {
	Node     string     `json:"node"`
	Seqs     jobNumbers `json:"seqs"`
	LeaseIDs leaseIDs   `json:"lease_ids"`
	DelayMs  uint64     `json:"delay_ms"`
	LeaseMs  *int64     `json:"lease_ms"`
}

var (
	claimForm  = newForm[claimRequest]("")
	leasesForm = newForm[leasesRequest]("")
)

// queueEntry is the catalog's entry for the queue in the path.
func (c *call) queueEntry() (*catalog.Topic, error) {
	switch entry := c.entry(); {
	case entry == nil:
		return nil, engine.ErrDropped
	case entry.Config.Type != catalog.TypeQueue:
		return nil, notAQueue.errorf(`topic %q is a log; a queue is created with "type":"queue"`, c.name).with("topic", c.name)
	default:
		return entry, nil
	}
}

func (c *call) checkWorker(name string) error {
	switch most := c.server.options.Limits.NodeBytes; {
	case name == "":
		return invalidRequest.errorf("node must name the worker, and not be empty").with("field", "node")
	case !utf8.ValidString(name):
		return invalidRequest.errorf("node is not UTF-8").with("field", "node")
	case most > 0 && int64(len(name)) > most:
		return invalidRequest.errorf("node is longer than %d bytes", most).with("field", "node").limit("max_node_bytes", most)
	}
	return nil
}

func (c *call) checkClaim(r claimRequest) (*catalog.Topic, homes.Claim, error) {
	claim := homes.Claim{Worker: r.Node, Max: int(min(cmp.Or(r.Max, 1), maxJobsPerCall)), WaitMs: int64(min(r.WaitMs, maxWaitMs))}
	if r.LeaseMs != nil {
		claim.LeaseMs = catalog.ClampLease(*r.LeaseMs)
	}
	entry, err := c.queueEntry()
	return entry, claim, cmp.Or(err, c.checkWorker(r.Node))
}

// readWork takes from the query what a claim has in its body.
func (c *call) readWork() (r claimRequest, err error) {
	r.Node = c.query.Get("node")
	if text := c.query.Get("max"); text != "" {
		if r.Max, err = strconv.ParseUint(text, 10, 64); errors.Is(err, strconv.ErrSyntax) {
			return r, invalidRequest.errorf("?max must be a whole number, not %.40q", text).with("field", "max")
		}
	}
	if text := c.query.Get("lease_ms"); text != "" {
		ms, err := strconv.ParseInt(text, 10, 64)
		if r.LeaseMs = &ms; errors.Is(err, strconv.ErrSyntax) {
			return r, invalidRequest.errorf("?lease_ms must be a whole number, not %.40q", text).with("field", "lease_ms")
		}
	}
	r.IncludeOrigin, err = c.flag("include_origin", false)
	return r, err
}

func (c *call) readLeases() (entry *catalog.Topic, r leasesRequest, refs []queue.Ref, err error) {
	if r, err = leasesForm.read(c); err != nil {
		return nil, r, nil, err
	}
	entry, err = c.queueEntry()
	switch err = cmp.Or(err, c.checkWorker(r.Node)); {
	case err != nil:
	case r.Seqs == nil:
		err = invalidRequest.errorf("seqs is required: the $seq of each job, as the claim gave it").with("field", "seqs")
	case len(r.Seqs) > maxJobsPerCall:
		err = batchTooLarge.errorf("seqs has %d entries, and one call takes %d", len(r.Seqs), maxJobsPerCall).
			with("field", "seqs").with("max", maxJobsPerCall)
	case r.LeaseIDs != nil && len(r.LeaseIDs) != len(r.Seqs):
		err = invalidRequest.errorf("lease_ids has %d entries and seqs %d; give one for each", len(r.LeaseIDs), len(r.Seqs)).with("field", "lease_ids")
	default:
		refs = make([]queue.Ref, len(r.Seqs))
		for i, number := range r.Seqs {
			if refs[i].Number = number; r.LeaseIDs != nil {
				refs[i].Lease = r.LeaseIDs[i]
			}
		}
	}
	return entry, r, refs, err
}

// plainItems reads a JSON array whose items hold no comma, at a fraction of the cost
// of encoding/json. It returns nil unless text is one, and parse accepts each item.
func plainItems[T any](text []byte, parse func(item []byte) (T, bool)) []T {
	inner, isArray := bytes.CutPrefix(text, []byte("["))
	if !isArray {
		return nil
	}
	inner = bytes.TrimSpace(inner[:len(inner)-1])
	items := make([]T, 0, bytes.Count(inner, []byte(","))+1)
	for len(inner) > 0 {
		var item []byte
		item, inner, _ = bytes.Cut(inner, []byte(","))
		value, ok := parse(bytes.TrimSpace(item))
		if !ok {
			return nil
		}
		items = append(items, value)
	}
	return items
}

type jobNumbers []uint64

func (n *jobNumbers) UnmarshalJSON(text []byte) error {
	*n = plainItems(text, func(item []byte) (uint64, bool) {
		number, err := strconv.ParseUint(string(item), 10, 64)
		return number, err == nil
	})
	if *n == nil && string(text) != "null" {
		return errors.New("expected an array of whole numbers")
	}
	return nil
}

type leaseIDs []queue.LeaseID

func (ids *leaseIDs) UnmarshalJSON(text []byte) error {
	*ids = plainItems(text, func(item []byte) (queue.LeaseID, bool) {
		if len(item) < 2 || item[0] != '"' || item[len(item)-1] != '"' {
			return 0, false
		}
		id := parseLeaseID(string(item[1 : len(item)-1]))
		return id, id != queue.NoLease
	})
	if *ids != nil || string(text) == "null" {
		return nil
	}
	var names []string
	if json.Unmarshal(text, &names) != nil {
		return errors.New("expected an array of strings")
	}
	for _, name := range names {
		*ids = append(*ids, parseLeaseID(name))
	}
	return nil
}

// parseLeaseID makes a stale lease of whatever is not a lease's id.
func parseLeaseID(text string) queue.LeaseID {
	digits, prefixed := strings.CutPrefix(text, leasePrefix)
	if id, err := strconv.ParseUint(digits, 16, 64); prefixed && err == nil && id != 0 {
		return queue.LeaseID(id)
	}
	return queue.NoLease
}
