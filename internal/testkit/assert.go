package testkit

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

// Must returns the value of a call that is not expected to fail, and panics if it
// does. A call with two results can be a function's only argument, hence no t.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Equal reports the difference between got and want, and lets the test go on.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}
