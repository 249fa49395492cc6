package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapPolicy says how far the heap may grow between collections. It always may by a fifth, since a
// fixed limit would make a huge folder crawl.
type heapPolicy struct {
	// free is the size up to which it may grow fourfold.
	free int64
	// Beyond that it may grow by percent, up to ceiling.
	percent, ceiling int64
}

var (
	commandHeap = heapPolicy{free: 250 << 20, percent: 75, ceiling: 850 << 20}
	// A watch runs all day, so it gives up some speed for memory.
	watchHeap = heapPolicy{free: 48 << 20}
)

// paceCollector applies a policy, now and after each collection.
func paceCollector(policy heapPolicy) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	live := int64(sample[0].Value.Uint64()) + 1
	goal := max(policy.free, min(live+live*policy.percent/100, policy.ceiling), live+live/5)
	debug.SetGCPercent(int(min(100*(goal-live)/live, 300)))
	// A large buffer fits in none of the gaps that garbage leaves. The limit has those given back first.
	debug.SetMemoryLimit(goal + goal/12)
	// The object is garbage at once, so this runs again after the next collection.
	runtime.AddCleanup(new([64]byte), paceCollector, policy)
}
