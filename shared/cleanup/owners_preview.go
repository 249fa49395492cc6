package cleanup

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/api"
	"tidemark/shared/owners"
)

// forecast is a preview so far. A preview stores nothing, so one that runs out of time hands this to its caller as
// the id to continue with.
type forecast struct {
	Jobs   []JobResult `json:"jobs"`
	Errors []string    `json:"errors"`
	Tiles  int64       `json:"tiles"`
	// After is the number of the last owner whose database is part of it.
	After int64 `json:"after"`
}

const forecastPrefix = "preview_"

func (f forecast) id() string {
	text, _ := json.Marshal(f) // Strings and integers always encode.
	return forecastPrefix + base64.RawURLEncoding.EncodeToString(text)
}

// resumeForecast returns false if an id is not a preview's.
func resumeForecast(id string) (f forecast, ok bool, err error) {
	encoded, ok := strings.CutPrefix(id, forecastPrefix)
	if !ok {
		return f, false, nil
	}
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || json.Unmarshal(text, &f) != nil || slices.ContainsFunc(f.Jobs, func(job JobResult) bool { return job.Counts == nil }) {
		return f, false, api.Invalid("body.continue", "it is not the id of a preview; pass it on unchanged")
	}
	return f, true, nil
}

func (f *forecast) add(owner string, result Result) {
	f.Tiles += result.TotalTilesBefore
	for _, message := range result.Errors {
		if len(f.Errors) < maxOwnerErrors {
			f.Errors = append(f.Errors, aboutOwner(owner, message))
		}
	}
	for _, job := range result.Jobs {
		i := slices.IndexFunc(f.Jobs, func(sum JobResult) bool { return sum.Name == job.Name })
		if i < 0 {
			f.Jobs = append(f.Jobs, job)
			continue
		}
		for name, n := range job.Counts {
			f.Jobs[i].Counts[name] += n
		}
		if job.State == Failed {
			f.Jobs[i].State = Failed
		}
	}
}

// previewOwners adds the owners' databases to a forecast, as far as the time allows.
func (r *run) previewOwners(ctx context.Context, f *forecast) (more bool, err error) {
	inner := r.engine.inOwnerDatabase()
	request, _ := r.ownerRequest(inner)
	// Their copies of the periods may be out of date, and a preview must not write.
	request.Keep = Keep{}
	for _, job := range inner.config.Jobs {
		for _, retention := range job.Retention {
			request.Keep[retention.Name] = r.keep.Period(retention)
		}
	}
	var group errgroup.Group
	group.SetLimit(visitsAtOnce)
	defer func() { _ = group.Wait() }() // No visit returns an error.
	var mu sync.Mutex
	for v, err := range r.ownersToVisit(ctx, f.After) {
		if err != nil {
			return false, err
		} else if r.mustStop(ctx) {
			return true, nil
		}
		f.After, r.progressed = v.Number, true
		group.Go(func() error {
			result, err := inner.Run(owners.ForUpkeep(ctx, v.Owner), request)
			if err != nil {
				result.Errors = []string{housekeeping + ": " + err.Error()}
			}
			mu.Lock()
			defer mu.Unlock()
			f.add(v.Owner, result)
			return nil
		})
	}
	return false, nil
}
