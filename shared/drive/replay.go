package drive

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"tidemark/shared/objects"
)

// segment is one object of the export, read whole.
type segment struct {
	objects.Info
	header  segmentHeader
	entries []segmentEntry
}

// readFolder reads the segments in one folder of the export, and returns the keys of those that are damaged.
func readFolder(ctx context.Context, store objects.Store, listed []objects.Info) (sound map[string]*segment, damaged []string, err error) {
	sound = map[string]*segment{}
	for _, object := range listed {
		s := &segment{Info: object}
		s.header, err = readSegment(ctx, store, object.Key, func(e segmentEntry) { s.entries = append(s.entries, e) })
		switch {
		case errors.Is(err, errDamagedExport):
			damaged = append(damaged, object.Key)
		case err != nil:
			return nil, nil, fmt.Errorf("read %s: %w", object.Key, err)
		default:
			sound[object.Key] = s
		}
	}
	return sound, damaged, nil
}

// newestChain returns, oldest first, the newest chain that is whole and ends in a complete segment, or nil.
// cutOff says that a newer complete one lacks a segment.
func newestChain(segments map[string]*segment) (chain []*segment, cutOff bool) {
	// The store's times may be in whole seconds.
	ends := slices.SortedFunc(maps.Values(segments), func(a, b *segment) int {
		return cmp.Or(b.Modified.Compare(a.Modified), cmp.Compare(b.header.Revision, a.header.Revision), cmp.Compare(a.Key, b.Key))
	})
	for _, end := range ends {
		if !end.header.Complete {
			continue
		}
		chain = nil
		for s := end; s != nil && len(chain) <= len(segments); s = segments[s.header.Previous] {
			chain = append(chain, s)
			if s.header.Previous == "" {
				slices.Reverse(chain)
				return chain, cutOff
			}
		}
		cutOff = true
	}
	return nil, cutOff
}

// replayed is a drive as a chain describes it.
type replayed struct {
	drive exportedDrive
	// states are in the order of their versions.
	states []Version
	lists  map[string]json.RawMessage
	stamps []string
	purged []purgedItem
}

// replay works out when each state was replaced, which a state that was exported while it was present does not
// say, and leaves out what has expired since it was exported.
func replay(chain []*segment) replayed {
	r := replayed{drive: *chain[len(chain)-1].header.Drive, lists: map[string]json.RawMessage{}}
	stamps := map[string]bool{r.drive.Stamp: true}
	for _, s := range chain {
		for _, e := range s.entries {
			switch {
			case e.State != nil:
				r.states = append(r.states, *e.State)
			case e.List != nil:
				r.lists[e.List.Hash] = e.List.Blocks
			case e.Purged != nil:
				r.purged = append(r.purged, *e.Purged)
			}
			for _, stamp := range e.Stamps {
				stamps[stamp] = true
			}
		}
		s.entries = nil
	}
	slices.SortFunc(r.states, func(a, b Version) int { return cmp.Compare(a.Version, b.Version) })
	last := map[string]*Version{}
	for i := range r.states {
		v := &r.states[i]
		if v.Kept {
			continue
		}
		if before := last[v.ID]; before != nil && before.ReplacedAt.IsZero() {
			before.ReplacedAt = v.ChangedAt
			if v.isTombstone() {
				before.Deleted, before.Deletion = true, v.Deletion
			}
		}
		last[v.ID], stamps[v.ETag] = v, true
	}
	delete(stamps, "")
	r.stamps = slices.Sorted(maps.Keys(stamps))
	r.dropExpired()
	return r
}

func (v Version) isTombstone() bool { return v.Deleted && v.Type == "" }

func (r *replayed) dropExpired() {
	// lastExpired has, by folder, the latest end of what was deleted with it and has expired.
	lastExpired := map[string]time.Time{}
	r.states = slices.DeleteFunc(r.states, func(v Version) bool {
		if v.isTombstone() {
			return v.Version <= r.drive.Horizon
		}
		expired := !v.ReplacedAt.IsZero() && v.ReplacedAt.UnixNano() <= r.drive.ForgottenAt
		if expired && v.Deletion == WithFolder && v.ReplacedAt.After(lastExpired[v.ParentID]) {
			lastExpired[v.ParentID] = v.ReplacedAt
		}
		return expired
	})
	for i, v := range r.states {
		if last, ok := lastExpired[v.ID]; ok && v.Deleted && (!v.Kept || v.ReplacedAt.Sub(last) < freshFor) {
			r.states[i].Incomplete = true
		}
	}
}
