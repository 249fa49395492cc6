//go:build !linux && !darwin

package disk

import "errors"

// The guarantees of this package rest on system calls that other systems lack. There it only
// compiles: no folder can be opened, so nothing else is ever called.

var errUnsupported = errors.New("file sync runs only on Linux and macOS; on Windows, use WSL")

// Root is an open folder.
type Root struct{ Fault func(op, path string) error }

// File is an open file.
type File struct{ Opened Stat }

func Open(string) (*Root, error) { return nil, errUnsupported }
func Gone(error) bool            { return false }

func (*Root) Close()                                 {}
func (*Root) Holding(string, func(*Root))            {}
func (*Root) FlushAhead() error                      { return errUnsupported }
func (*Root) TryLock() bool                          { return false }
func (*Root) Mkdir(string, uint32) error             { return errUnsupported }
func (*Root) Symlink(_, _ string) error              { return errUnsupported }
func (*Root) Remove(string) error                    { return errUnsupported }
func (*Root) Rmdir(string) error                     { return errUnsupported }
func (*Root) Replace(_, _ string) error              { return errUnsupported }
func (*Root) Exchange(_, _ string) error             { return errUnsupported }
func (*Root) Rename(_, _ string) error               { return errUnsupported }
func (*Root) Flush(_, _ []string) error              { return errUnsupported }
func (*Root) SetMtime(string, int64) error           { return errUnsupported }
func (*Root) Lstat(string) (Stat, error)             { return Stat{}, errUnsupported }
func (*Root) Readlink(string) (string, error)        { return "", errUnsupported }
func (*Root) List(string) ([]Entry, error)           { return nil, errUnsupported }
func (*Root) Read(string) (*File, error)             { return nil, errUnsupported }
func (*Root) Update(string) (*File, error)           { return nil, errUnsupported }
func (*Root) Create(string, uint32) (*File, error)   { return nil, errUnsupported }
func (*Root) ReadFile(string, int64) ([]byte, error) { return nil, errUnsupported }

func (*File) Stat() (Stat, error)         { return Stat{}, errUnsupported }
func (*File) ReadAt([]byte, int64) error  { return errUnsupported }
func (*File) WriteAt([]byte, int64) error { return errUnsupported }
func (*File) Truncate(int64) error        { return errUnsupported }
func (*File) Chmod(uint32) error          { return errUnsupported }
func (*File) Close() error                { return errUnsupported }
func (*File) Release()                    {}
func (*File) StartFlush(_, _ int64)       {}
