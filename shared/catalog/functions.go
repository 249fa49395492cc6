package catalog

import "time"

// Function names a Lambda, and its folder under functions/.
type Function string

// The functions.
const (
	FnRecord   Function = "record"
	FnBack     Function = "back"
	FnCancel   Function = "cancel"
	FnHistory  Function = "history"
	FnSyncPlan Function = "sync-plan"
	FnDrive    Function = "drive"
	FnTasks    Function = "tasks"
	FnCanvases Function = "canvases"
	FnRuns     Function = "runs"
	FnAdmin    Function = "admin"
	FnCleanup  Function = "cleanup"
	FnMigrate  Function = "migrate"
)

// ObjectAccess is what a function does in the bucket, itself or through the URLs
// that it signs. Reading includes the right to list, without which S3 reports a
// missing key as forbidden.
type ObjectAccess struct {
	List, Read, Write, Delete bool
}

// FunctionSpec is what a function needs in order to run.
type FunctionSpec struct {
	Name     Function
	MemoryMB int
	Timeout  time.Duration
	Objects  ObjectAccess
}

// Functions returns every function.
func Functions() []FunctionSpec {
	const request = 29 * time.Second // the gateway gives up at 30 s
	transfer := ObjectAccess{List: true, Read: true, Write: true}
	return []FunctionSpec{
		{Name: FnRecord, MemoryMB: 256, Timeout: request},
		{Name: FnBack, MemoryMB: 256, Timeout: request},
		{Name: FnCancel, MemoryMB: 256, Timeout: request},
		{Name: FnHistory, MemoryMB: 256, Timeout: request},
		{Name: FnSyncPlan, MemoryMB: 1024, Timeout: request, Objects: transfer},
		{Name: FnDrive, MemoryMB: 1024, Timeout: request, Objects: transfer},
		{Name: FnTasks, MemoryMB: 256, Timeout: request},
		{Name: FnCanvases, MemoryMB: 512, Timeout: request, Objects: transfer},
		{Name: FnRuns, MemoryMB: 256, Timeout: request},
		{Name: FnAdmin, MemoryMB: 256, Timeout: request, Objects: ObjectAccess{List: true}},
		{Name: FnCleanup, MemoryMB: 1024, Timeout: 10 * time.Minute, Objects: ObjectAccess{List: true, Read: true, Write: true, Delete: true}},
		{Name: FnMigrate, MemoryMB: 256, Timeout: 5 * time.Minute},
	}
}

// FnDefault answers the requests that match no route at the gateway.
const FnDefault = FnAdmin

// UsesBucket reports whether the function needs the bucket's settings.
func (f FunctionSpec) UsesBucket() bool { return f.Objects != ObjectAccess{} }

// RunsPolicies reports whether the function needs the retention policy file: to
// run its jobs, or to report on them.
func (f FunctionSpec) RunsPolicies() bool { return f.Name == FnCleanup || f.Name == FnAdmin }
