//go:build !linux && !darwin

package disk

func (*Root) Peek(string) *File                   { return nil }
func (*Root) InUse(string) bool                   { return false }
func (*Root) Restrict(string, Privacy) error      { return errUnsupported }
func (*File) InUse() bool                         { return false }
func (*File) InheritAccess(*File) (uint32, error) { return 0, errUnsupported }
