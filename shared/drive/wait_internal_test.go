package drive

import "testing"

func TestPreferredWait(t *testing.T) {
	for header, want := range map[string]uint64{
		"":                                 0,
		"wait=7":                           7,
		"wait=25":                          25,
		"wait=26":                          25,
		"wait=99999999999999999999999":     25,
		`respond-async, WAIT = "3"; a=b`:   3,
		"wait=4, wait=9":                   4,
		"wait=0":                           0,
		"wait=-1":                          0,
		"wait=1.5":                         0,
		"wait":                             0,
		"await=5, handling=strict; wait=5": 0,
	} {
		if got := preferredWait(header); got != want {
			t.Errorf("%q: got %d, want %d", header, got, want)
		}
	}
}

func TestWaitersAreWokenByDriveAndLeaveNothingBehind(t *testing.T) {
	w := newWaiters()
	first, second, other := w.add("a"), w.add("a"), w.add("b")
	w.remove("a", first)
	w.wake("a")
	w.wake("a")
	w.wake("unwatched")
	if len(first) != 0 || len(second) != 1 || len(other) != 0 {
		t.Errorf("signals: %d after leaving, %d on the drive, %d on another", len(first), len(second), len(other))
	}
	w.remove("a", second)
	w.remove("b", other)
	if len(w.byDrive) != 0 {
		t.Errorf("left behind: %v", w.byDrive)
	}
}
