package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/owners"
)

// tenants is a server whose owners have files, and a device of each of two.
type tenants struct {
	operator syncUser
	devices  map[string]syncUser
	stop     func()
}

// start serves, and logs each device in with a new token.
func (s *tenants) start() {
	server, env := s.operator.Serve()
	// Killed in a cleanup of its own, it would leave the lock held.
	s.stop = func() {
		testkit.Check(s.operator.t, testkit.Must(os.FindProcess(server.PID())).Signal(os.Interrupt))
		server.Wait()
	}
	for owner, device := range s.devices {
		device.Env = append(device.Env, env[0], "TIDEMARK_TOKEN="+strings.TrimSpace(s.operator.Run("token", "create", owner)))
	}
}

func (s *tenants) lose(owner string) {
	for _, path := range testkit.Must(filepath.Glob(filepath.Join(s.operator.Home, "owners", "*"+owners.Tag(owner)+".db*"))) {
		testkit.Check(s.operator.t, os.Remove(path))
	}
}

func newTenants(t *testing.T) *tenants {
	s := &tenants{operator: newSyncUser(t, testkit.OwnerFiles), devices: map[string]syncUser{"alice": newSyncUser(t), "bob": newSyncUser(t)}}
	s.start()
	s.operator.Run("keep", "versions=365d")
	for owner, device := range s.devices {
		for _, content := range []string{"first", owner} {
			device.write("notes/f", content)
			device.Run("sync", "notes")
		}
		device.Run("run", "job-of-"+owner, "--", "true")
	}
	s.stop()
	s.operator.Run("cleanup", "--job", "drives.export")
	return s
}

func (s *tenants) requireWhole() {
	s.operator.Run("cleanup", "--keep", "orphans=0s")
	s.start()
	s.operator.ends(0, "keep", "365d")
	for owner, device := range s.devices {
		device.ends(0, "sync notes", "up to date")
		device.Run("sync", "copy", "--drive", "notes")
		device.holds("copy/f", owner)
		device.Run("check", "--read-data")
	}
}

func TestRecoveryRebuildsTheLostDatabasesAndKeepsTheOthers(t *testing.T) {
	s := newTenants(t)
	s.operator.loseDatabase()
	s.lose("alice")
	unset := syncUser{User: new(*s.operator.User), t: t}
	unset.Env = append(slices.Clone(unset.Env), "TIDEMARK_OWNER_DATABASES=")
	unset.ends(1, "recover", "TIDEMARK_OWNER_DATABASES is not set")
	s.operator.ends(0, "recover", "alice  notes", "The databases of bob were not lost")
	s.requireWhole()
	s.devices["bob"].ends(0, "runs", "job-of-bob")
}

func TestOneOwnersLostDatabaseIsRecovered(t *testing.T) {
	s := newTenants(t)
	s.lose("alice")
	s.operator.ends(1, "cleanup", "tidemark recover --owner alice")
	s.operator.ends(1, "recover", "add --owner")
	s.operator.ends(1, "recover --owner carol", "has no database of their own")
	s.operator.ends(0, "recover --owner alice", "alice  notes")
	s.requireWhole()
}

func TestAPurgeAndAVacuumReachAnOwnersOwnStores(t *testing.T) {
	s := newTenants(t)
	s.start()
	alice := s.devices["alice"]
	alice.write("notes/the-secret", "the-secret")
	alice.Run("sync", "notes")
	testkit.Check(t, os.Remove(alice.path("notes/the-secret")))
	alice.Run("purge", "notes/the-secret", "--yes")
	s.stop()
	s.operator.ends(0, "vacuum", "3 owner databases")
	testkit.Equal(t, "files with the secret", s.operator.stored("", "the-secret"), nil)
}

func TestWrongSettingsForOwnersSayWhatToDo(t *testing.T) {
	const server = "TIDEMARK_DB_URL="
	sqld, sqldEnv := testkit.SqldNamespaces(t)
	sqldEnv, tursoEnv := append(sqldEnv, server+sqld.URL()), testkit.TursoEnv(t)
	for want, env := range map[string][]string{
		"use files, sqld or turso":      {"TIDEMARK_OWNER_DATABASES=yes"},
		"set TIDEMARK_DB_URL":           {"TIDEMARK_OWNER_DATABASES=sqld"},
		"use sqld or turso":             {testkit.OwnerFiles, server + sqld.URL()},
		"TIDEMARK_SQLD_ADMIN_URL must":  append(slices.Clone(sqldEnv), "TIDEMARK_SQLD_ADMIN_URL="),
		"check TIDEMARK_SQLD_ADMIN_KEY": append(slices.Clone(sqldEnv), "TIDEMARK_SQLD_ADMIN_KEY=wrong"),
		"--admin-listen-addr":           append(slices.Clone(sqldEnv), "TIDEMARK_SQLD_ADMIN_URL="+sqld.URL()),
		"needs TIDEMARK_TURSO_ORG":      append(slices.Clone(tursoEnv), "TIDEMARK_TURSO_ORG="),
		"check TIDEMARK_TURSO_API":      append(slices.Clone(tursoEnv), "TIDEMARK_TURSO_API_TOKEN=wrong"),
		"and TIDEMARK_TURSO_GROUP":      append(slices.Clone(tursoEnv), "TIDEMARK_TURSO_GROUP=other"),
	} {
		newSyncUser(t, env...).ends(1, "token create alice", want)
		newSyncUser(t, env...).ends(1, "doctor", want)
	}
	newSyncUser(t, sqldEnv...).Run("doctor")
	u := newSyncUser(t, tursoEnv...)
	u.Run("doctor")
	u.Run("token", "create", "alice")
	u.ends(0, "owner list", "alice  turso:127.0.0.1:")
	u.ends(1, "owner move alicia", "there is no owner")
	u.ends(1, "owner move local", "stays in the deployment's database")
}
