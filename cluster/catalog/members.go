package catalog

import (
	"cmp"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Member is one data directory that belongs, or belonged, to the cluster.
type Member struct {
	ID   record.MemberID `json:"id"`
	Name string          `json:"name"` // unique among current members
	Contact
	Voter bool `json:"voter,omitempty"`
	// Departed is set for good once the member is removed or replaced. It stays
	// a Voter until Raft's configuration has followed.
	Departed bool `json:"departed,omitempty"`
}

// Contact is what a member last announced of itself.
type Contact struct {
	PeerAddr   string `json:"peer_addr,omitempty"`
	GossipAddr string `json:"gossip_addr,omitempty"`
	URL        string `json:"url,omitempty"`
	Version    string `json:"version,omitempty"`
}

// Found returns the first catalog of a cluster, in which the founder is the only
// member. The cluster counts as Formed once it has had that many voters.
func Found(clusterID string, index uint64, founder Member, voters int) *State {
	s := Empty()
	s.clusterID, s.index, s.awaited = clusterID, index, voters
	founder.Voter = true
	s.setRoster([]Member{founder})
	return s
}

// Alone returns s at a later index with one member left, who is the only voter.
func (s *State) Alone(index uint64, survivor record.MemberID) *State {
	next := s.clone()
	next.index, next.awaited = index, 0
	next.editRoster(func(m *Member) {
		m.Voter = m.ID == survivor
		m.Departed = !m.Voter
	})
	return next
}

// Refounded returns the first catalog of a new cluster that has the topics and the
// routers of s. The founder is its only member; those of s stay known as departed.
func (s *State) Refounded(clusterID string, index uint64, founder Member) *State {
	next := s.clone()
	next.clusterID, next.sessions = clusterID, newTable[uint64, *session]()
	next.setRoster(append(slices.Clone(s.roster), founder))
	return next.Alone(index, founder.ID)
}

// Formed reports whether the cluster has, or once had, the voters it was founded for.
func (s *State) Formed() bool { return s.clusterID != "" && s.awaited == 0 }

// Members returns the current members by id.
func (s *State) Members() []Member { return s.members }

// Roster returns by id everyone who is or was a member.
func (s *State) Roster() []Member { return s.roster }

// Member finds a current or departed member.
func (s *State) Member(id record.MemberID) (Member, bool) {
	return first(s.roster, func(m Member) bool { return m.ID == id })
}

// MemberByName finds a current member.
func (s *State) MemberByName(name string) (Member, bool) {
	return first(s.members, func(m Member) bool { return m.Name == name })
}

// MemberName names a current or departed member, and is "" for a stranger.
func (s *State) MemberName(id record.MemberID) string {
	m, _ := s.Member(id)
	return m.Name
}

// IsMember reports whether id is a current member.
func (s *State) IsMember(id record.MemberID) bool {
	m, ok := s.Member(id)
	return ok && !m.Departed
}

func first(members []Member, match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(members, match); i >= 0 {
		return members[i], true
	}
	return Member{}, false
}

// PutMember admits a member, or records the new name or contact of a current one.
type PutMember struct {
	ID      record.MemberID `json:"id"`
	Name    string          `json:"name"`
	Contact Contact         `json:"contact"`
	// Replaces is the holder of Name whom the proposer found to be gone. Any
	// other holder keeps the name.
	Replaces record.MemberID `json:"replaces,omitempty"`
}

// RemoveMember makes a member depart. Mirror routers that name it stay, for a
// later member of that name.
type RemoveMember struct {
	Name string `json:"name"`
}

func (op *PutMember) check() error { return CheckMemberName(op.Name) }

func (op *PutMember) apply(d *Draft, _ *Command) (Outcome, error) {
	s := d.next
	known, wasKnown := s.Member(op.ID)
	if known.Departed {
		return Outcome{}, invalid("node", "node %q was removed from the cluster", known.Name)
	}
	holder, held := s.MemberByName(op.Name)
	if held && holder.ID != op.ID && holder.ID != op.Replaces {
		return Outcome{}, invalid("node", "the name %q belongs to another member", op.Name)
	}
	if !wasKnown {
		s.setRoster(append(slices.Clone(s.roster), Member{ID: op.ID}))
	}
	s.editRoster(func(m *Member) {
		if m.ID == op.ID {
			m.Name, m.Contact = op.Name, op.Contact
		} else if m.Name == op.Name {
			m.Departed = true
		}
	})
	return Outcome{Created: !wasKnown}, nil
}

func (op *RemoveMember) check() error { return CheckMemberName(op.Name) }

func (op *RemoveMember) apply(d *Draft, _ *Command) (Outcome, error) {
	leaver, ok := d.next.MemberByName(op.Name)
	if !ok {
		return Outcome{}, nil
	}
	if len(d.next.members) == 1 {
		return Outcome{}, invalid("node", "node %q is the only member and cannot be removed", op.Name)
	}
	d.next.editRoster(func(m *Member) { m.Departed = m.Departed || m.ID == leaver.ID })
	return Outcome{Deleted: true}, nil
}

// SetVoters records the Raft configuration that the log holds at index.
func (d *Draft) SetVoters(index uint64, voters []record.MemberID) {
	d.next.index = index
	d.next.editRoster(func(m *Member) { m.Voter = slices.Contains(voters, m.ID) })
}

func (s *State) editRoster(edit func(*Member)) {
	roster := slices.Clone(s.roster)
	for i := range roster {
		edit(&roster[i])
	}
	s.setRoster(roster)
}

func (s *State) setRoster(roster []Member) {
	slices.SortFunc(roster, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	s.roster, s.members = roster, nil
	voters := 0
	for _, m := range roster {
		if m.Departed {
			continue
		}
		s.members = append(s.members, m)
		if m.Voter {
			voters++
		}
	}
	if voters >= s.awaited {
		s.awaited = 0
	}
}
