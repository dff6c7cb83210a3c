package archiver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

// RestoreOptions say what to rebuild.
type RestoreOptions struct {
	Store objstore.Store
	Dir   string // the engine's, which must hold nothing yet
	// Rejoin says that the node takes the place of the member called Name in a
	// cluster that lives on. Of topics that are not mirrored to all it then gets
	// that member's records, and otherwise every member's.
	Rejoin bool
	Name   string
	// AllowMissing restores what can be read, with gaps for the rest.
	AllowMissing bool
	Logger       *slog.Logger

	retry time.Duration // the first pause after a failure of the store
}

// Restored is the outcome of a restore.
type Restored struct {
	Catalog  *catalog.State
	Records  int64 // live
	Problems []*archive.Problem
	// PassedOver names the nodes whose own records a rejoining node was not given.
	PassedOver []string

	heritage archive.Heritage
	holders  []record.MemberID
}

// Heritage is what the restored node must give its Archiver, once it has an id.
func (r *Restored) Heritage(self record.MemberID) archive.Heritage {
	h := r.heritage
	h.Heirs = map[record.MemberID][]record.MemberID{}
	for _, holder := range r.holders {
		h.Heirs[holder] = []record.MemberID{self}
	}
	return h
}

// IncompleteError says that objects which a restore needs cannot be read.
type IncompleteError struct {
	Location string
	Problems []*archive.Problem
}

func (e *IncompleteError) Error() string {
	lines := []string{"the archive is incomplete:"}
	for _, p := range e.Problems {
		lines = append(lines, fmt.Sprintf("  %s/%v", e.Location, p))
	}
	return strings.Join(lines, "\n")
}

// Restore fills a new engine directory from a store, to which it writes nothing.
// After an error the directory is of no use.
func Restore(ctx context.Context, options RestoreOptions) (*Restored, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	store := patient{options.Store, cmp.Or(options.retry, 100*time.Millisecond)}
	r := &restoration{RestoreOptions: options, location: archive.NewLocation(store, archive.WithChunks), problems: map[string]*archive.Problem{}}
	defer r.closeReader()
	if err := r.begin(ctx); err != nil {
		return nil, err
	}
	into, err := newImporter(options, r.result.Catalog)
	if err != nil {
		return nil, err
	}
	if err = r.copyTopics(ctx, into); err == nil {
		r.result.Records, err = into.finish()
	}
	if err = errors.Join(err, into.engine.Close()); err != nil {
		return nil, err
	}
	return &r.result, nil
}

type restoration struct {
	RestoreOptions
	location *archive.Location
	survey   *archive.Survey
	reader   *archive.Reader
	problems map[string]*archive.Problem
	result   Restored
}

// resurveys bounds how often one read starts over because a sweep came between.
const resurveys = 8

func (r *restoration) begin(ctx context.Context) (err error) {
	var newest archivedCatalog
	for range resurveys {
		if r.survey, err = r.location.Survey(ctx); err != nil {
			return err
		}
		if newest, err = newestCatalog(ctx, r.survey); !errors.Is(err, archive.ErrSwept) {
			break
		}
	}
	if incomplete := r.checkProblems(); incomplete != nil {
		return incomplete
	} else if errors.Is(err, archive.ErrNoCatalog) && len(r.survey.Packs) == 0 {
		return fmt.Errorf("there is no archive at %s", r.Store)
	} else if err != nil {
		return err
	}
	r.result.Catalog = newest.state
	if !r.Rejoin {
		r.result.heritage = archive.Heritage{Cluster: r.survey.Owner(), Packs: r.survey.Packs}
	}
	r.openReader(ctx)
	return r.chooseHolders()
}

// chooseHolders decides whose logs of the topics that are not mirrored to all are read.
func (r *restoration) chooseHolders() error {
	state := r.result.Catalog
	named := func(id record.MemberID) bool { return state.MemberName(id) == r.Name }
	if r.Rejoin && r.Name != "" && !slices.ContainsFunc(state.Roster(), func(m catalog.Member) bool { return named(m.ID) }) {
		var names []string
		for _, member := range state.Members() {
			names = append(names, member.Name)
		}
		slices.Sort(names)
		return fmt.Errorf("the archive knows no node called %q; its nodes are %s", r.Name, strings.Join(names, ", "))
	}
	holders, passedOver := map[record.MemberID]bool{}, map[string]bool{}
	for id, log := range r.survey.Logs {
		switch {
		case id.Holder == 0 || state.TopicByID(id.Topic) == nil:
		case !r.Rejoin || r.Name != "" && (named(id.Holder) || slices.ContainsFunc(r.survey.Heirs[id.Holder], named)):
			holders[id.Holder] = true
		case r.Name == "" && len(log.Stored) > 0:
			passedOver[state.MemberName(id.Holder)] = true
		}
	}
	r.result.holders, r.result.PassedOver = slices.Sorted(maps.Keys(holders)), slices.Sorted(maps.Keys(passedOver))
	return nil
}

func (r *restoration) openReader(ctx context.Context) {
	r.closeReader()
	r.reader = r.survey.Judge(rulesOf(r.result.Catalog)).NewReader(ctx)
	r.reader.Wants = func(holder record.MemberID) bool { return slices.Contains(r.result.holders, holder) }
}

func (r *restoration) closeReader() {
	if r.reader != nil {
		r.reader.Close()
	}
}

// checkProblems gathers what has been found so far, and says if it ends the restore.
func (r *restoration) checkProblems() error {
	for _, p := range r.survey.Problems {
		if known := r.problems[p.Object]; known == nil {
			r.problems[p.Object], r.result.Problems = p, append(r.result.Problems, p)
		} else if known.Spare && !p.Spare {
			*known = *p
		}
	}
	if r.AllowMissing || !slices.ContainsFunc(r.result.Problems, func(p *archive.Problem) bool { return !p.Spare }) {
		return nil
	}
	return &IncompleteError{r.Store.String(), r.result.Problems}
}

func (r *restoration) copyTopics(ctx context.Context, into *importer) error {
	// By id, as they lie in the packs.
	topics := slices.SortedFunc(r.result.Catalog.Topics("", ""), func(a, b *catalog.Topic) int { return cmp.Compare(a.ID, b.ID) })
	for _, entry := range topics {
		if entry.Config.Durability == record.Ephemeral {
			continue
		}
		// Where the archive has a hole, the peers may not, and must be able to fill it.
		salvage := r.Rejoin && r.AllowMissing && entry.Config.Mirror == catalog.MirrorAll
		err := into.copy(ctx, r.reader, entry.ID, salvage)
		for attempt := 0; errors.Is(err, archive.ErrSwept) && attempt < resurveys; attempt++ {
			if err := r.checkProblems(); err != nil {
				return err
			}
			if r.survey, err = r.location.Survey(ctx); err == nil {
				r.openReader(ctx)
				err = into.copy(ctx, r.reader, entry.ID, salvage)
			}
		}
		if err != nil {
			return fmt.Errorf("restore topic %s: %w", entry.Name, err)
		}
		if err := r.checkProblems(); err != nil {
			return err
		}
	}
	return nil
}
