package synced

import (
	"os"
	"testing"

	"tidemark/internal/testkit"
)

func TestAFolderOfTheFirstReleaseIsListedAndNotMigrated(t *testing.T) {
	const dir = "/dev/shm/tidemark-test-4165540991/b"
	stateDir, released := t.TempDir(), testkit.Must(os.ReadFile("../../syncer/testdata/device-1/state.db"))
	place := PlaceOf(stateDir, dir)
	testkit.Check(t, os.WriteFile(place.file(".db"), released, 0o600))
	// A first sync has only begun to make this one.
	testkit.Check(t, os.WriteFile(PlaceOf(stateDir, "/new").file(".db"), nil, 0o600))
	testkit.Equal(t, "folders", testkit.Must(List(t.Context(), stateDir)), []Folder{{Place: place, Dir: dir, Drive: "drive"}})
	testkit.Equal(t, "the database is unchanged", string(testkit.Must(os.ReadFile(place.file(".db")))) == string(released), true)
}

func TestOnlyACompleteSyncIsASuccess(t *testing.T) {
	place := PlaceOf(t.TempDir(), "/notes")
	testkit.Check(t, os.WriteFile(place.file(".db"), nil, 0o600))
	testkit.Check(t, place.Note(Outcome{}))
	success := place.Outcome().LastSuccess
	testkit.Equal(t, "no success", success.IsZero(), false)
	for want, outcome := range map[string]Outcome{"no server": {Error: "no server"}, "deletes": {Held: "deletes"}, "2 paths did not sync": {Failed: 2}} {
		testkit.Check(t, place.Note(outcome))
		testkit.Equal(t, "problem", place.Outcome().Problem(), want)
		testkit.Equal(t, "last success", place.Outcome().LastSuccess, success)
	}
}
