package engine

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

var seeds = flag.Int("seeds", 120, "how many random runs to make")

var crashPoints = []faultfs.Op{faultfs.Create, faultfs.Write, faultfs.Sync, faultfs.Rename, faultfs.Remove, faultfs.SyncDir}

// TestRandomCallsKeepEveryPromiseThroughCrashes holds the engine against a model.
// While nothing may be lost the two must be equal; after an ending that may cost
// records, what is left must be what the class allows.
func TestRandomCallsKeepEveryPromiseThroughCrashes(t *testing.T) {
	var reached sync.Map
	runs := 0
	for seed := range uint64(*seeds) {
		if testing.Short() && seed%10 != 0 {
			continue
		}
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			runs++
			onRig(t, func(r *rig) { (&trial{rig: r, Rand: rand.New(rand.NewPCG(seed, 1)), reached: &reached}).run(400) })
		})
	}
	for _, op := range crashPoints {
		for _, phase := range []string{"service", "recovery"} {
			if _, ok := reached.Load(fmt.Sprint(op, phase)); !ok && runs >= 50 {
				t.Errorf("no run crashed at a %s during %s", op, phase)
			}
		}
	}
}

// trial is one random run.
type trial struct {
	*rig
	*rand.Rand
	reached *sync.Map
	models  []*model
	dropped []record.TopicID
	// positions has the last one used, by topic and stream.
	positions map[[2]uint64]record.Position

	step, records, epoch int
	full, faulty         bool // the disk is, or has been since the last start
	unsettled            bool // a definition could not be saved
	history              []string
}

func (x *trial) sick() bool { return x.full || x.faulty || x.disk.Halted() }

func (x *trial) note(format string, args ...any) {
	x.history = append(x.history, fmt.Sprintf("%d: ", x.step)+fmt.Sprintf(format, args...))
}

func (x *trial) run(steps int) {
	defer func() {
		if x.Failed() {
			x.Log("the last steps:\n" + strings.Join(x.history[max(len(x.history)-40, 0):], "\n"))
		}
	}()
	x.positions = map[[2]uint64]record.Position{}
	for id := range record.TopicID(3) {
		x.models = append(x.models, newModel(x.randomSpec(id+1)))
	}
	x.catchUp()
	for x.step = 1; x.step <= steps; x.step++ {
		i := x.IntN(len(x.models))
		tried, err := x.act(i)
		switch {
		case x.disk.Halted():
			x.crash(i, tried, err == nil)
		case err == nil && tried != nil:
			x.models[i] = tried
		case err == nil, x.full && errors.Is(err, ErrDiskFull), x.faulty && (errors.Is(err, ErrStorageFailed) || errors.Is(err, ErrDiskFull)):
		default:
			x.Fatalf("a call failed for no reason: %v", err)
		}
	}
	for _, m := range x.models {
		x.compare(m)
	}
}

// act does one random thing. If that is a call on topic i, it returns the model as
// it should be afterwards.
func (x *trial) act(i int) (tried *model, err error) {
	m := x.models[i]
	m.retain()
	call := func(name string, do func(*Topic, *model) error) {
		tried = m.clone()
		if err = do(x.Topic(m.spec.ID), tried); err == nil && slices.Min(m.classes) == record.Fsync {
			tried.secured = x.step
		}
		x.note("%s on %+v: %v; the head is %d", name, m.spec, err, tried.head)
	}
	switch n := x.IntN(200); {
	case n < 76:
		call("append", x.append)
	case n < 100:
		call("accept", x.accept)
	case n < 116:
		call("delete", x.delete)
	case n < 130:
		x.compare(m)
	case n < 142:
		err = x.Checkpoint()
		x.note("checkpoint: %v", err)
		x.secure(err == nil && !x.disk.Halted())
	case n < 152:
		x.note("sweep")
		x.sweep()
	case n < 164:
		d := []time.Duration{time.Millisecond, 50 * time.Millisecond, time.Second}[x.IntN(3)]
		x.note("%v pass", d)
		pass(d)
		x.secure(d >= 50*time.Millisecond && !x.sick())
	case n < 170:
		err = x.redefine(m)
		x.note("define %+v: %v", m.spec, err)
	case n < 171:
		err = x.recreate(i)
		x.note("recreate as %+v: %v", x.models[i].spec, err)
	default:
		x.harm(n - 171)
	}
	return tried, err
}

func (x *trial) secure(synced bool) {
	for _, m := range x.models {
		if synced {
			m.secured = x.step
		}
	}
}

func (x *trial) harm(n int) {
	switch {
	case n < 12:
		x.failSoon(faultfs.ErrHalted, "service")
	case n < 16:
		x.disk.Halt()
	case n < 18:
		x.faulty = true
		x.failSoon(syscall.EIO, "")
	case n < 20:
		x.full = true
		x.disk.SetFree(x.Int64N(3000))
		x.note("the disk fills")
	case n < 24 && x.full:
		x.note("the disk has room")
		x.disk.SetFree(1 << 40)
		pass(probeEvery)
		if err := x.Checkpoint(); err == nil {
			x.full, x.unsettled = false, false
		}
	case n < 27:
		x.note("stop")
		clean := x.Close() == nil && !x.sick()
		x.kill()
		x.restart(-1, nil, false, clean)
	case !x.sick():
		x.damageACopy()
	}
}

// failSoon has one of the next few calls of one kind fail.
func (x *trial) failSoon(with error, phase string) {
	kind, left := crashPoints[x.IntN(len(crashPoints))], x.IntN(6)
	x.note("%s number %d will fail with: %v", kind, left, with)
	var mu sync.Mutex
	x.disk.SetHook(func(op faultfs.Op, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if op == kind {
			if left--; left == -1 {
				x.reached.Store(fmt.Sprint(op, phase), true)
				return with
			}
		}
		return nil
	})
}

func (x *trial) compare(m *model) {
	from := record.Seq(x.Uint64N(uint64(m.head) + 1))
	if x.IntN(2) == 0 {
		from = 0
	}
	if err := m.differs(x.Topic(m.spec.ID), from, x.IntN(40)); err != nil {
		x.Fatalf("%+v: %v", m.spec, err)
	}
}

// cutShort ends the process, and reports whether the power went with it.
func (x *trial) cutShort() (powerLost bool) {
	switch x.IntN(5) {
	case 0:
		x.note("power loss")
		x.losePower(nil)
	case 1, 2:
		x.note("power loss with some sectors saved")
		x.losePower(x.Rand)
	default:
		x.note("kill")
		x.kill()
		return false
	}
	return true
}

func (x *trial) crash(i int, tried *model, acknowledged bool) {
	if acknowledged && tried != nil {
		x.models[i], tried = tried, nil
	}
	x.restart(i, tried, x.cutShort(), false)
}

// restart opens the engine, with more crashes on the way, and judges what it finds.
// The call that was cut short would have made model i into tried.
func (x *trial) restart(i int, tried *model, powerLost, clean bool) {
	x.disk.SetFree(1 << 40)
	for x.IntN(3) == 0 {
		x.failSoon(faultfs.ErrHalted, "recovery")
		if err := x.tryOpen(); err != nil && !x.disk.Halted() {
			x.Fatal(err)
		}
		powerLost, clean = x.cutShort() || powerLost, false
	}
	// After a disk error the engine has to assume that it lost what was not synced.
	powerLost = powerLost || x.faulty
	x.open()
	x.catchUp()
	for j, m := range x.models {
		after := m
		if j == i && tried != nil {
			after = tried
		}
		x.models[j] = x.judge(m, after, powerLost, clean)
		x.models[j].classes, x.models[j].secured = []record.Class{m.spec.Class}, x.step
	}
	x.full, x.faulty, x.unsettled = false, false, false
	if x.IntN(2) == 0 {
		x.ResumeStreams(func(record.TopicID, record.Point) bool { return true })
	}
}

// catchUp does what the catalog's observer does at a start.
func (x *trial) catchUp() {
	x.SetAlone(x.IntN(2) == 0)
	x.must(x.Drop(x.dropped...))
	for _, m := range x.models {
		x.must(x.Define(m.spec))
	}
}

func (x *trial) judge(m, tried *model, powerLost, clean bool) *model {
	t, weakest := x.Topic(m.spec.ID), slices.Min(m.classes)
	m.retain()
	tried.retain()
	if !x.unsettled && (weakest == record.Fsync && !x.faulty || weakest == record.Disk && !powerLost || weakest == record.Memory && clean) {
		err := m.differs(t, 0, 0)
		if err == nil {
			return m
		}
		if tried == m || tried.differs(t, 0, 0) != nil {
			x.Fatalf("%+v is not as it was: %v", m.spec, err)
		}
		return tried
	}
	got, err := m.wronged(t, tried)
	if err != nil {
		x.Fatalf("%+v, which was of %v: %v", m.spec, m.classes, err)
	}
	tried.adopt(t, got)
	if m.mayBe(record.Ephemeral) && len(m.classes) > 1 {
		x.epoch++
	}
	x.compare(tried)
	return tried
}

// damageACopy flips one bit in a copy of the disk on which all is synced. Either
// that costs nothing or it is reported, and after a repair every loss has a tombstone.
func (x *trial) damageACopy() {
	pass(100 * time.Millisecond)
	other := &rig{T: x.T, disk: x.disk.Clone(), settings: x.settings, boots: x.boots}
	defer func() { other.halt() }()
	paths := other.disk.Paths()
	path := paths[x.IntN(len(paths))]
	data, _ := vfs.ReadFrom(other.disk, path, 0)
	if x.sick() || x.unsettled || len(data) == 0 || strings.HasSuffix(path, ballastName) {
		return
	}
	offset := x.Int64N(int64(len(data)))
	x.note("a copy is damaged in %s at %d of %d", path, offset, len(data))
	other.disk.FlipBit(path, offset)
	durable := slices.DeleteFunc(slices.Clone(x.models), func(m *model) bool { return slices.Min(m.classes) < record.Disk })

	err := other.tryOpen()
	for _, m := range durable {
		if err == nil {
			err = m.differs(other.Topic(m.spec.ID), 0, 0)
		}
	}
	if damage, ok := errors.AsType[*frame.DamageError](err); err != nil && (!ok || damage.Path != path || damage.Offset > offset) {
		x.Fatalf("the damage was not named: %v", err)
	}
	other.kill()
	if _, err := Repair(other.current()); err != nil {
		x.Fatalf("repair: %v", err)
	}
	if report, err := Check(other.current()); err != nil || len(report.Findings) > 0 {
		x.Fatalf("after a repair the check finds %v, %v", report.Findings, err)
	}
	other.open()
	for _, m := range durable {
		x.must(other.Define(m.spec))
		got := other.read(m.spec.ID, Query{})
		for _, item := range got.items {
			if !isRecord(item, m.written[item.Seq]) {
				x.Fatalf("after a repair seq %d is %q, and was %v", item.Seq, item.Data, m.written[item.Seq])
			}
		}
		for _, r := range m.live {
			if !got.wasTold(r.seq) && !slices.ContainsFunc(got.items, func(item Item) bool { return item.Seq == r.seq }) {
				x.Fatalf("after a repair record %d of %+v is lost with no tombstone", r.seq, m.spec)
			}
		}
	}
}
