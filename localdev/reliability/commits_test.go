package reliability

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// The model is a drive of a few folders. Slot 0 is the root.
const slots = 7

type folder struct {
	parent     int
	name, etag string
	live       bool
}

type tree [slots]folder

// edit puts or deletes the folder in a slot, if it has the etag.
type edit struct {
	slot int
	folder
}

// outcome is a commit's stamp, empty if it was refused, or the tree that a read saw.
type outcome struct {
	stamp string
	seen  tree
}

// sound reports whether every live folder hangs from the root, under a name of its own.
func (t tree) sound() bool {
	for i, f := range t {
		for at, steps := i, 0; f.live && at != 0; at, steps = t[at].parent, steps+1 {
			if !t[at].live || steps == slots {
				return false
			}
		}
		for _, other := range t[:i] {
			if f.live && other.live && f.parent == other.parent && f.name == other.name {
				return false
			}
		}
	}
	return true
}

func (t tree) visible() tree {
	for i, f := range t {
		if !f.live {
			t[i] = folder{}
		}
	}
	return t
}

func step(before tree, e *edit, result outcome) (bool, tree) {
	if e == nil {
		return result.seen == before.visible(), before
	}
	after := before
	after[e.slot] = folder{parent: e.parent, name: e.name, etag: result.stamp, live: e.live}
	if before[e.slot].etag != e.etag || !after.sound() {
		return result.stamp == "", before
	}
	return result.stamp != "", after
}

func idOf(slot int) string {
	if slot == 0 {
		return drive.RootID
	}
	return fmt.Sprintf("%024d", slot)
}

func slotOf(id string) int {
	slot, _ := strconv.Atoi(id)
	return slot
}

func (e edit) change() drive.Change {
	if !e.live {
		return drive.Change{Entry: drive.Entry{ID: idOf(e.slot)}, IfMatch: e.etag, Delete: true}
	}
	return drive.Change{Entry: drive.Entry{ID: idOf(e.slot), ParentID: idOf(e.parent), Name: e.name, Type: syncplan.Folder}, IfMatch: e.etag}
}

func TestDriveCommitsAreLinearizable(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		d, err := s.Client.Drive(t.Context(), drive.DriveRequest{Name: "d", Create: true})
		testkit.Check(t, err)
		var clock, applied, refused atomic.Int64
		var mu sync.Mutex
		var operations []porcupine.Operation
		perform := func(e *edit) (result outcome) {
			call := clock.Add(1)
			if e == nil {
				delta, err := s.Client.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: d.ID})
				if err != nil {
					t.Error(err)
				}
				for _, item := range delta.Items {
					result.seen[slotOf(item.ID)] = folder{parent: slotOf(item.ParentID), name: item.Name, etag: item.ETag, live: true}
				}
			} else if commit, err := s.Client.DriveCommit(t.Context(), drive.CommitRequest{DriveID: d.ID, Changes: []drive.Change{e.change()}}); err == nil {
				result.stamp = commit.Stamp
				applied.Add(1)
			} else if refused.Add(1); !api.HasCode(err, drive.CodeTreeChanged) {
				t.Error(err)
			}
			operation := porcupine.Operation{Input: e, Call: call, Output: result, Return: clock.Add(1)}
			mu.Lock()
			defer mu.Unlock()
			operations = append(operations, operation)
			return result
		}
		var devices sync.WaitGroup
		for device := range uint64(5) {
			devices.Go(func() {
				random := rand.New(rand.NewPCG(device, 0))
				for range 50 {
					seen, slot := perform(nil).seen, 1+random.IntN(slots-1)
					// Only two slots are ever deleted, since an id is never used again.
					live := slot > 2 || !seen[slot].live || random.IntN(4) > 0
					perform(&edit{slot, folder{parent: random.IntN(slots), name: fmt.Sprint(random.IntN(2)), etag: seen[slot].etag, live: live}})
				}
			})
		}
		devices.Wait()
		model := porcupine.Model{
			Init: func() any { return tree{} },
			Step: func(state, input, output any) (bool, any) { return step(state.(tree), input.(*edit), output.(outcome)) },
		}
		if !porcupine.CheckOperations(model, operations) || applied.Load() < 10 || refused.Load() < 10 {
			t.Errorf("%d commits applied and %d refused; linearizable: %t", applied.Load(), refused.Load(), porcupine.CheckOperations(model, operations))
		}
	})
}
