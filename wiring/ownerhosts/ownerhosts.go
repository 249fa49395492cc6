// Package ownerhosts makes and opens owners' databases where the settings say: as files, as namespaces of a
// sqld, or on Turso. It links no SQLite engine.
package ownerhosts

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
	"tidemark/shared/owners"
)

// Setting chooses the host of new databases.
const Setting = "TIDEMARK_OWNER_DATABASES"

// The hosts. An address is one of these, a colon, and a name that the host knows.
const (
	files = "files"
	sqld  = "sqld"
	turso = "turso"
)

// Config says how the deployment's database is reached.
type Config struct {
	DB     database.DB
	Getenv func(string) string
	// Dir has the owners' files if the deployment's database is a file, and is otherwise empty.
	Dir string
	// OpenFile is needed with Dir.
	OpenFile func(path string, mustExist bool) (database.DB, error)
	// MaxOpen and Now are those of [owners.Config].
	MaxOpen int
	Now     func() time.Time
}

// Directory checks the settings, and sends nothing. Owners who have a database are served whatever [Setting] says.
func Directory(config Config) (*owners.Directory, error) {
	directory, err := config.host()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Setting, err)
	}
	directory.DB, directory.Open, directory.MaxOpen, directory.Now = config.DB, config.open, config.MaxOpen, config.Now
	return owners.New(directory), nil
}

type createFunc = func(ctx context.Context, name string) (address string, err error)

// host returns the part of a directory's configuration that makes databases.
func (c Config) host() (owners.Config, error) {
	switch host := strings.ToLower(strings.TrimSpace(c.Getenv(Setting))); {
	case host == "" && c.Dir != "":
		return owners.Config{Drop: dropping(files, c.dropFile)}, nil
	case host == "":
		return owners.Config{}, nil
	case host != files && host != sqld && host != turso:
		return owners.Config{}, errors.New("it has an unknown value; use files, sqld or turso, or leave it unset")
	case host == files && c.Dir == "":
		return owners.Config{}, errors.New("files would be out of reach of the other machines that use the server in TIDEMARK_DB_URL; use sqld or turso")
	case host == files:
		return owners.Config{Create: c.createFile, Drop: dropping(files, c.dropFile)}, nil
	case c.Dir != "":
		return owners.Config{}, fmt.Errorf("%s needs the deployment's own database to be there too; set TIDEMARK_DB_URL, or use files", host)
	case host == sqld:
		admin, err := newSqldAdmin(c.Getenv)
		return owners.Config{Create: c.awaiting(admin.create), Drop: dropping(sqld, admin.drop), Check: admin.check}, err
	default:
		platform, err := newTursoPlatform(c.Getenv)
		return owners.Config{Create: c.awaiting(platform.create), Drop: dropping(turso, platform.drop), Check: platform.check}, err
	}
}

func (c Config) createFile(_ context.Context, name string) (string, error) {
	db, err := c.OpenFile(filepath.Join(c.Dir, name+".db"), false)
	if err != nil {
		return "", err
	}
	return files + ":" + name + ".db", db.Close()
}

func (c Config) dropFile(_ context.Context, name string) error {
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Remove(filepath.Join(c.Dir, name+".db"+suffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// dropping keeps a host from reporting as gone a database that another one has.
func dropping(host string, drop func(ctx context.Context, name string) error) func(ctx context.Context, name, address string) error {
	return func(ctx context.Context, name, address string) error {
		if at, _, _ := strings.Cut(address, ":"); address != "" && at != host {
			return fmt.Errorf("the owner's database is at %s; set %s to %s", address, Setting, at)
		}
		return drop(ctx, name)
	}
}

// awaiting has create return only once the database answers, which a new one on Turso may not do at once.
func (c Config) awaiting(create createFunc) createFunc {
	const attempts = 8
	return func(ctx context.Context, name string) (string, error) {
		address, err := create(ctx, name)
		if err != nil {
			return "", err
		}
		db, err := c.open(address)
		if err != nil {
			return "", err
		}
		defer func() { _ = db.Close() }()
		for n := 0; ; n++ {
			_, err := db.Read(ctx, database.Stmt("SELECT 1"))
			if !errors.Is(err, libsql.ErrNoDatabase) || n == attempts || backoff.Sleep(ctx, backoff.Delay(n, 100*time.Millisecond, 2*time.Second)) != nil {
				return address, err
			}
		}
	}
}

func (c Config) open(address string) (database.DB, error) {
	server := libsql.Config{URL: c.Getenv("TIDEMARK_DB_URL"), Token: c.Getenv("TIDEMARK_DB_TOKEN")}
	switch host, name, _ := strings.Cut(address, ":"); {
	case host == files && c.Dir != "" && filepath.IsLocal(name):
		return c.OpenFile(filepath.Join(c.Dir, name), true)
	case host == sqld && c.Dir == "":
		server.Namespace = name
	case host == turso && c.Dir == "":
		scheme, _, _ := strings.Cut(strings.TrimSpace(server.URL), ":")
		server.URL = (&url.URL{Scheme: scheme, Host: name}).String()
	default:
		return nil, fmt.Errorf("an owner's database is at %s, which cannot be reached from where the deployment's is; move the two together", address)
	}
	db, err := libsql.Open(server)
	if err != nil {
		return nil, err
	}
	return db, nil
}
