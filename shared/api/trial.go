package api

import "time"

// TrialRemoval asks for what a run of `tidemark doctor --deep` has made to be
// removed, along with what the caller's abandoned runs have left.
type TrialRemoval struct {
	Name     string `json:"name" doc:"tidemark-doctor- and 32 hex digits. Nothing with a name of another form is ever removed."`
	Pack     string `json:"pack,omitempty" doc:"For objects: a pack that was signed, and perhaps never committed."`
	TryStore bool   `json:"try_store,omitempty" doc:"For objects: also write, read, list and delete one."`
}

// TrialRemoved answers a [TrialRemoval].
type TrialRemoved struct {
	ServerTime time.Time `json:"server_time"`
	StoreTime  time.Time `json:"store_time,omitzero" doc:"With try_store: the time that the store gave the object."`
	Deferred   bool      `json:"deferred,omitempty" doc:"A cleanup was at work, so the drive is only hidden, and cleanup removes it."`
}
