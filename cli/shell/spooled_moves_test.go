package shell_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"tidemark/cli/shell"
	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/history"
)

// Two shells do the same things. One has its moves noted in its spool, and the other
// has the store make them; no user may see a difference.
func TestSpooledMovesMatchStoredOnes(t *testing.T) {
	t.Parallel()
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(t.TempDir(), "db"), Pragmas: []string{"journal_mode = MEMORY", "synchronous = OFF"}}))
	defer func() { testkit.Check(t, db.Close()) }()
	store, root, run := history.New(history.Config{DB: testkit.Migrated(t, db), Embedded: true}), t.TempDir(), 0
	dir := func(i int) string { return filepath.Join(root, fmt.Sprint(i%7)) }
	rapid.Check(t, func(rt *rapid.T) {
		run++
		ctx, spools := api.WithPrincipal(t.Context(), api.Principal{Owner: fmt.Sprint("run", run)}), t.TempDir()
		for i := range 7 {
			testkit.Check(t, os.MkdirAll(dir(i), 0o700))
		}
		shells := make([]shell.Config, 2)
		for i := range shells {
			shells[i] = shell.Config{Store: store, SpoolDir: spools, Spool: fmt.Sprintf("%s/%d-0-%d.spool", spools, os.Getpid(), i), SpoolMoves: i == 0}
		}
		number := 0
		cd := func(first, count int) {
			var records []byte
			for i := first; i < first+count; i++ {
				number++
				records = fmt.Appendf(records, "\x00v1 %d 1 \x00%s\x00\n", number, dir(i))
			}
			for i := range shells {
				file := testkit.Must(os.OpenFile(shells[i].Spool, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600))
				testkit.Must(file.Write(records))
				testkit.Check(t, file.Close())
				shells[i].Dir = dir(first + count - 1)
			}
		}
		// both makes a move in each shell, whose cd may fail, and compares all that they then show.
		both := func(rt *rapid.T, choose func(*shell.Navigator) (shell.Move, error)) {
			fails, subshell := rapid.IntRange(0, 5).Draw(rt, "cd fails") == 5, rapid.IntRange(0, 5).Draw(rt, "subshell") == 5
			var seen []string
			for i, config := range shells {
				config.Subshell = subshell
				move, err := choose(testkit.Must(shell.NewNavigator(config)))
				if err == nil && fails {
					testkit.Check(t, testkit.Must(shell.NewNavigator(config)).Revert(ctx, strings.Fields(move.Answer())[1]))
				} else if err == nil && !subshell {
					shells[i].Dir = move.Dir
				}
				entries := testkit.Must(testkit.Must(shell.NewNavigator(shells[i])).List(ctx, 3))
				seen = append(seen, fmt.Sprint(move.Answer(), err, entries))
			}
			if len(slices.Compact(slices.Clone(seen))) != 1 {
				rt.Fatalf("spooled: %s\n stored: %s", seen[0], seen[1])
			}
		}
		// A few sessions are longer than one listing reaches.
		cd(0, map[bool]int{false: 12, true: 1100}[rapid.IntRange(0, 30).Draw(rt, "length") == 17])
		back := func(rt *rapid.T) {
			steps := rapid.SampledFrom([]int{1, 1, 2, 3, 600}).Draw(rt, "steps")
			both(rt, func(n *shell.Navigator) (shell.Move, error) { return n.Back(ctx, steps) })
		}
		rt.Repeat(map[string]func(*rapid.T){
			"back": back, "back again": back,
			"cancel": func(rt *rapid.T) { both(rt, func(n *shell.Navigator) (shell.Move, error) { return n.Cancel(ctx) }) },
			"cd":     func(rt *rapid.T) { cd(rapid.IntRange(0, 6).Draw(rt, "to"), 1) },
			"rmdir":  func(rt *rapid.T) { testkit.Check(t, os.RemoveAll(dir(rapid.IntRange(0, 2).Draw(rt, "gone")))) },
			"forget": func(rt *rapid.T) {
				testkit.Check(t, shell.StoreMoves(ctx, store, spools))
				testkit.Must(store.Forget(ctx, history.Locate(dir(rapid.IntRange(2, 4).Draw(rt, "forgotten")))))
			},
		})
	})
}
