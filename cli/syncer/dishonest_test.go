package syncer

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/keys"
	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// In these tests our own server turns dishonest: its rows, objects or answers are edited.

// row returns the condition for the item at a path, as the device knows it.
func (d *device) row(path string) string {
	trees, _ := d.stored()
	return "id = '" + trees.Remote(path).Val.ID + "'"
}

func (w *world) keyring(driveName string) crypt.Keyring {
	rows := testkit.Must(database.Query(w.t.Context(), w.backend.DB, database.Stmt("SELECT keyring FROM drive WHERE name = ?", driveName)))
	return testkit.Must(crypt.ParseKeyring(rows.First().Text(0)))
}

// editReplies changes each answer that the device gets from a route.
func editReplies[T any](d *device, route catalog.Route, edit func(*T)) {
	d.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		resp, err := send()
		if err == nil && req.URL.Path == route.Path {
			editReply(resp, edit)
		}
		return resp, err
	}
}

func TestAlteredAndInjectedItemsAreCaught(t *testing.T) {
	const inject = `INSERT INTO drive_item SELECT drive_id, seq + 1000, 'ffffffffffffffffffffffff', parent_id, $NAME, $NAME, type, hash, size,
		executable, mtime, target, etag, changed_at, deleted, blocks, privacy, conflict, $SEALED, deletion FROM drive_item WHERE `
	copyOf := func(name, sealed string) string {
		return strings.NewReplacer("$NAME", name, "$SEALED", sealed).Replace(inject)
	}
	take := func(columns string) string {
		return "UPDATE drive_item SET (" + columns + ") = (SELECT " + columns + " FROM drive_item WHERE $TWO) WHERE $ONE"
	}
	for name, sql := range map[string]string{
		"another file's content":         take("hash, size"),
		"another file's name":            take("name"),
		"another file's sealed details":  take("sealed"),
		"all of another file but its id": take("hash, size, name, sealed"),
		"an older content":               "UPDATE drive_item SET hash = (SELECT hash FROM drive_version WHERE $ONE) WHERE $ONE",
		"a name of the server's choice":  "UPDATE drive_item SET name = 'authorized_keys' WHERE $ONE",
		"another folder":                 "UPDATE drive_item SET parent_id = (SELECT id FROM drive_item WHERE $DIR) WHERE $ONE",
		"another type":                   "UPDATE drive_item SET type = 'symlink', target = '/etc/passwd' WHERE $ONE",
		"another size":                   "UPDATE drive_item SET size = 0 WHERE $ONE",
		"altered details":                "UPDATE drive_item SET sealed = substr(sealed, 1, 30) || 'AAAAAAAA' || substr(sealed, 39) WHERE $ONE",
		"no seal":                        "UPDATE drive_item SET sealed = '' WHERE $ONE",
		"a plain file":                   copyOf("'evil'", "''") + "$ONE",
		"a copy of a sealed file":        copyOf("name", "sealed") + "$ONE",
		"a plain folder":                 copyOf("'evil'", "''") + "$DIR",
		"a copy of a sealed folder":      copyOf("name", "sealed") + "$DIR",
	} {
		t.Run(name, func(t *testing.T) {
			w := newEncryptedWorld(t)
			before := layout{"one": "old", "dir": "/"}
			a, b := w.pair(before)
			a.put(layout{"one": "first", "two": "second"})
			a.sync()
			w.exec(strings.NewReplacer("$ONE", a.row("one"), "$TWO", a.row("two"), "$DIR", a.row("dir")).Replace(sql))
			for d, files := range map[*device]layout{b: before, w.device("new"): {}} {
				_, err := d.try(Options{})
				d.refused(err, ErrUnsafe, "tampered with")
				d.has(files)
			}
		})
	}
}

func TestMetadataBesideTheSealIsNotBelieved(t *testing.T) {
	w := newEncryptedWorld(t)
	a, b := w.pair(layout{})
	a.put(layout{"f": "text", "link": "-> f"})
	testkit.Check(t, os.Chmod(a.path("f"), 0o600))
	a.sync()
	w.exec(`UPDATE drive_item SET executable = 1, mtime = 5, target = '/etc/passwd', privacy = 'group', conflict = '{"type":"edit_delete"}'`)
	b.sync()
	b.has(layout{"f": "text", "link": "-> f"})
	testkit.Equal(t, "the mode", b.stat("f").Mode(), 0o600)
	testkit.Equal(t, "the time", b.stat("f").ModTime(), a.stat("f").ModTime())
	testkit.Equal(t, "conflicts", len(testkit.Must(b.Conflicts(t.Context(), true))), 0)
}

func TestAlteredBlocksAreCaught(t *testing.T) {
	const (
		first  = "(SELECT blocks->>'$[0].hash' FROM drive_list_blocks WHERE $F)"
		second = "(SELECT blocks->>'$[1].hash' FROM drive_list_blocks WHERE $F)"
		place  = "pack_id, position, stored_length, crc"
	)
	list := func(value string) string { return "UPDATE drive_list_blocks SET blocks = " + value + " WHERE $F" }
	for name, sql := range map[string]string{
		"reordered":           list("json_set(blocks, '$[0]', blocks->'$[1]', '$[1]', blocks->'$[0]')"),
		"one dropped":         list("json_remove(blocks, '$[1]')"),
		"the last dropped":    list("json_remove(blocks, '$[#-1]')"),
		"one repeated":        list("json_insert(blocks, '$[#]', blocks->'$[0]')"),
		"a length changed":    list("json_set(blocks, '$[0].masked', 1)"),
		"another file's list": list("(SELECT blocks FROM drive_list_blocks WHERE $G)"),
		"another's bytes":     "UPDATE drive_block SET (" + place + ") = (SELECT " + place + " FROM drive_block WHERE hash = " + second + ") WHERE hash = " + first,
		"said to be plain":    "UPDATE drive_block SET codec = '', stored_length = 0 WHERE hash = " + first,
		"cut short":           "UPDATE drive_block SET stored_length = stored_length - 1 WHERE hash = " + first,
	} {
		t.Run(name, func(t *testing.T) {
			w := newEncryptedWorld(t)
			a, b := w.pair(layout{"f": "old"})
			a.put(layout{"f": noise(1, 100), "g": noise(2, 100)})
			a.sync()
			listOf := func(path string) string {
				return "hash = (SELECT hash || '@' || drive_id FROM drive_item WHERE " + a.row(path) + ")"
			}
			w.exec(strings.NewReplacer("$F", listOf("f"), "$G", listOf("g")).Replace(sql))
			b.syncFailing("f")
			testkit.Equal(t, "the file", b.files("f"), layout{"f": "old"})
		})
	}
}

func TestAReplacedOrWeakenedKeyIsRefused(t *testing.T) {
	own := crypt.NewKey()
	for name, forge := range map[string]func(w *world, found *drive.Drive){
		"the server's key, under its own passphrase": func(_ *world, found *drive.Drive) {
			found.KeyID, found.Keyring = own.ID(), own.Sign(crypt.Keyring{Passphrase: testkit.Must(own.WrapForPassphrase("guess", 1))}, "drive")
		},
		"the server's key in the clear": func(_ *world, found *drive.Drive) {
			found.KeyID, found.Keyring = own.ID(), own.Sign(crypt.Keyring{Passphrase: own.Secret(), Recovery: own.Secret()}, "drive")
		},
		"another drive with the same passphrase": func(w *world, found *drive.Drive) {
			other := w.device("other")
			testkit.Must(other.Sync(t.Context(), Options{Encrypt: true}))
			*found = testkit.Must(other.config.Client.Drive(t.Context(), drive.DriveRequest{Name: "other"}))
		},
		"another key's id": func(_ *world, found *drive.Drive) { found.KeyID = own.ID() },
		"less work for scrypt": func(w *world, found *drive.Drive) {
			ring := w.keyring("drive")
			ring.Passphrase = bytes.Replace(ring.Passphrase, []byte(" 8\n"), []byte(" 1\n"), 1)
			found.Keyring = own.Sign(ring, "drive")
		},
		"endless work for scrypt": func(w *world, found *drive.Drive) {
			ring := w.keyring("drive")
			ring.Passphrase = bytes.Replace(ring.Passphrase, []byte(" 8\n"), []byte(" 30\n"), 1)
			found.Keyring = own.Sign(ring, "drive")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newEncryptedWorld(t)
			a := w.device("a")
			a.workFactor = 8
			a.sync()
			forged := testkit.Must(a.config.Client.Drive(t.Context(), drive.DriveRequest{Name: "drive"}))
			forge(w, &forged)
			d, sync := w.joiner("new", passphrase)
			d.put(layout{"secret": "1"})
			editReplies(d, catalog.DriveFind, func(found *drive.Drive) { *found = forged })
			_, err := sync()
			d.refused(err, ErrUnsafe, "Nothing was sent")
			testkit.Equal(t, "it has stored a key", exists(filepath.Join(d.config.StateDir, "keys")), false)
		})
	}
}

func TestADamagedKeyringIsStoredAfreshByADeviceThatHasTheKey(t *testing.T) {
	w := newEncryptedWorld(t)
	a := w.device("a")
	recoveryKey := a.sync().RecoveryKey
	w.exec("UPDATE drive SET keyring = json_set(keyring, '$.recovery', 'AAAA')")
	a.sync()
	testkit.Must(a.SetPassphrase(t.Context(), func(string) (string, error) { return "new", nil }))
	_, sync := w.joiner("new", recoveryKey)
	testkit.Must(sync())
}

func TestADriveThatIsSaidToBePlainGetsNothing(t *testing.T) {
	for name, prepare := range map[string]func(w *world, a *device) (*device, Options){
		"a device that syncs it": func(_ *world, a *device) (*device, Options) { return a, Options{} },
		"a reset":                func(_ *world, a *device) (*device, Options) { return a, Options{Reset: true} },
		"a machine that has lost all its state": func(_ *world, a *device) (*device, Options) {
			testkit.Check(t, errors.Join(a.Close(), os.RemoveAll(a.config.StateDir)))
			return a, Options{}
		},
		"another folder on the machine": func(w *world, a *device) (*device, Options) {
			d := w.device("new")
			d.shareMachine(a)
			return d, Options{}
		},
		"a new device with --encrypt": func(w *world, _ *device) (*device, Options) { return w.device("new"), Options{Encrypt: true} },
		"a new device with the passphrase": func(w *world, _ *device) (*device, Options) {
			d, _ := w.joiner("new", passphrase)
			return d, Options{}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newEncryptedWorld(t)
			a, _ := w.pair(layout{"f": "1"})
			w.encrypted = false
			w.exec("UPDATE drive SET key_id = '', keyring = ''", "DELETE FROM drive_item")
			d, opts := prepare(w, a)
			d.put(layout{"f": "1", "secret": "2"})
			_, err := d.try(opts)
			kind := ErrUnsafe
			if d.config.Passphrase != "" {
				kind = ErrUsage
			}
			d.refused(err, kind, "sent")
			d.has(layout{"f": "1", "secret": "2"})
		})
	}
}

func TestADriveThatIsSaidToBeMissingIsNotMadePlain(t *testing.T) {
	w := newEncryptedWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	w.encrypted = false
	w.onEachTable("DELETE FROM $")
	testkit.Check(t, errors.Join(a.Close(), os.RemoveAll(a.config.StateDir)))
	if report := a.sync(); !report.Encrypted || report.RecoveryKey == "" {
		t.Errorf("got %+v", report)
	}
}

func TestAForgedPlanIsCaught(t *testing.T) {
	for name, forge := range map[string]func(*syncplan.Action){
		"an executable bit":      func(a *syncplan.Action) { a.Executable = true },
		"agreement that is none": func(a *syncplan.Action) { a.Kind = syncplan.Adopt },
		"a delete":               func(a *syncplan.Action) { a.Kind = syncplan.DeleteLocal },
		"an undo":                func(a *syncplan.Action) { a.Kind = syncplan.Upload },
		"another path":           func(a *syncplan.Action) { a.Path = "f" },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newEncryptedWorld(t).pair(layout{"f": "old"})
			a.put(layout{"f": "new"})
			a.sync()
			editReplies(b, catalog.SyncPlan, func(plan *drive.Plan) { forge(&plan.Actions[0]) })
			b.stopped(Options{}, "tampered with")
			b.has(layout{"f": "old"})
		})
	}
}

func TestAnotherFilesVersionIsNotRestored(t *testing.T) {
	for name, other := range map[string]string{"another name": "dir/other", "another folder": "else/f"} {
		t.Run(name, func(t *testing.T) {
			a, _ := newEncryptedWorld(t).pair(layout{"dir/f": "mine", other: "not mine", "dir/stays": "1"})
			a.rm("dir/f")
			a.rm(other)
			a.sync()
			bound := testkit.Must(a.store.Head(t.Context())).Drive
			asked := drive.VersionsRequest{DriveID: bound.ID, Path: testkit.Must(keys.In(a.config.StateDir).Load(bound.KeyID)).Key.Path(other)}
			others := testkit.Must(a.config.Client.DriveVersions(t.Context(), asked))
			editReplies(a, catalog.DriveVersions, func(page *drive.Versions) {
				if len(page.Versions) > 0 && page.Versions[0].Type == syncplan.File {
					*page = others
				}
			})
			if _, _, err := a.Restore(t.Context(), "dir/f", Moment{}); !errors.Is(err, ErrUnsafe) || exists(a.path("dir/f")) {
				t.Errorf("got %v", err)
			}
		})
	}
}
