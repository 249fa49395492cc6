package synced

import "context"

// Choice changes which subfolders this device leaves out. Its paths are relative to the synced folder, with slashes.
type Choice struct{ LeaveOut, TakeIn []string }

// Empty reports whether the choice changes nothing.
func (c Choice) Empty() bool { return len(c.LeaveOut)+len(c.TakeIn) == 0 }

type choiceKey struct{}

// WithChoice returns a context for one sync, which stores the choice before it does anything else. This way the
// choice is no part of package syncer's promised API.
func WithChoice(ctx context.Context, c Choice) context.Context {
	return context.WithValue(ctx, choiceKey{}, c)
}

// ChoiceOf returns what [WithChoice] was given, or an empty choice.
func ChoiceOf(ctx context.Context) Choice {
	c, _ := ctx.Value(choiceKey{}).(Choice)
	return c
}
