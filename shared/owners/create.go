package owners

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"tidemark/migrations"
	"tidemark/shared/database"
)

// readyTimeout bounds the creation or the migration of an owner's database.
const readyTimeout = time.Minute

// ErrNoHost means that a database is needed, and the settings do not say where to make one.
var ErrNoHost = errors.New("TIDEMARK_OWNER_DATABASES is not set, so no database can be made for an owner; set it to files, sqld or turso")

// HasData is the condition that the database has something of an owner.
func HasData(owner string) database.Statement {
	tables := []string{
		"drive", "drive_pack", "sessions", "directories", "canvas", "task_session", "run_expectation", "idempotency",
		"cb_task_runs", "cb_flow_runs", "cb_step_runs", "cb_map_runs",
	}
	return database.Stmt("(EXISTS (SELECT 1 FROM "+strings.Join(tables, " WHERE owner = ?1) OR EXISTS (SELECT 1 FROM ")+" WHERE owner = ?1))", owner)
}

// Prepare gives a new owner a database now, which their first request otherwise does.
func (d *Directory) Prepare(ctx context.Context, owner string) error {
	_, err := d.find(ctx, owner)
	return err
}

func (d *Directory) makeReady(ctx context.Context, owner string) (place, error) {
	p, err := d.lookUp(ctx, owner)
	if err == nil && p.state == "" && d.Creates() {
		p, err = d.enter(ctx, owner)
	}
	switch {
	case err != nil:
	case p.state.IsRemoved():
		return place{}, errRemoved()
	case p.state == Creating:
		p, err = d.create(ctx, owner)
	case p.state == Own && p.schema != migrations.Latest():
		p.schema, err = migrations.Latest(), d.migrate(ctx, owner, p)
	}
	if err != nil {
		return place{}, fmt.Errorf("prepare the database of %q: %w", owner, err)
	}
	d.remember(owner, p)
	return p, nil
}

// enter adds an owner to the map. Every write to the deployment's database for an owner looks at the map in its
// batch, so none can come between the look for data and the entry.
func (d *Directory) enter(ctx context.Context, owner string) (place, error) {
	results, err := database.Repeat(ctx, d.config.DB,
		database.Stmt("INSERT OR IGNORE INTO owner_database (owner, state) VALUES (?, iif(?, 'shared', 'creating'))", owner, HasData(owner)),
		selectPlace(named(owner)))
	if err != nil {
		return place{}, err
	}
	return placeOf(results[1]), nil
}

func (d *Directory) create(ctx context.Context, owner string) (place, error) {
	db, err := d.Provision(ctx, owner, "")
	if err != nil {
		return place{}, err
	}
	defer func() { _ = db.Close() }()
	// One that is new has no work, but one that is found again may have.
	used, err := database.Query(ctx, db, database.Stmt("SELECT ?", HasData(owner)))
	if err != nil {
		return place{}, err
	}
	batch := []database.Statement{db.Publish(Creating)}
	if used.First().Bool(0) {
		batch = append(batch, d.Wake(owner))
	}
	results, err := database.Repeat(ctx, d.config.DB, append(batch, selectPlace(named(owner)))...)
	if err != nil {
		return place{}, err
	}
	return placeOf(results[len(batch)]), nil
}

// migrate brings an owner's database up to date, or makes sure that a later schema suits this build.
func (d *Directory) migrate(ctx context.Context, owner string, p place) error {
	return d.pool.with(p, func(db database.DB) error {
		if _, err := (call{}).sendUnless(ctx, db, isNotOf(owner)); err != nil {
			return explainLoss(owner, err)
		}
		if _, err := database.Migrate(ctx, db, migrations.Files); err != nil {
			return err
		}
		_, err := database.Repeat(ctx, d.config.DB, database.Stmt(
			"UPDATE owner_database SET schema_version = max(schema_version, ?) WHERE owner = ?", migrations.Latest(), owner))
		return err
	})
}

func databaseName(deployment, owner string) string { return "tm-" + deployment + "-" + Tag(owner) }

// Database is an owner's own database, which the map may not name yet. The caller closes it.
type Database struct {
	database.DB
	Owner, Address string
	// IsNew says that this call found it empty.
	IsNew bool
}

// Publish returns the statement that has the map name the database, if the owner is in a state.
func (db *Database) Publish(from State) database.Statement {
	return database.Stmt("UPDATE owner_database SET state = 'own', address = ?, schema_version = ? WHERE owner = ? AND state = ?",
		db.Address, migrations.Latest(), db.Owner, from)
}

// Provision makes the database of an owner who is in the map, or finds the one that was made before. It can be
// repeated, and run by several processes at once. deployment is the id that names the database, or empty for that of
// the deployment's database. A new one starts with the statements in first.
func (d *Directory) Provision(ctx context.Context, owner, deployment string, first ...database.Statement) (_ *Database, err error) {
	if !d.Creates() {
		return nil, ErrNoHost
	}
	rows, err := database.Query(ctx, d.config.DB, database.Stmt(`SELECT id, coalesce(nullif(?, ''), (SELECT value FROM meta WHERE key = 'deployment_id')),
		(SELECT value FROM meta WHERE key = 'created_at') FROM owner_database WHERE owner = ?`, deployment, owner))
	if err != nil {
		return nil, err
	} else if len(rows) == 0 {
		return nil, fmt.Errorf("the map has no owner %q", owner)
	}
	number, deployment, createdAt := rows[0].Int(0), rows[0].Text(1), rows[0].Int(2)
	db := &Database{Owner: owner}
	if db.Address, err = d.config.Create(ctx, databaseName(deployment, owner)); err != nil {
		return nil, err
	}
	if db.DB, err = d.config.Open(db.Address); err != nil {
		return nil, err
	}
	if err := d.setUp(ctx, db, append([]database.Statement{
		// Devices know their server by the first of these.
		database.Stmt("REPLACE INTO meta VALUES ('deployment_id', ?), ('created_at', ?), ('owner', ?)", deployment, createdAt, owner),
		// A hook tells alerts apart by their ids, whichever database they come from.
		database.Stmt("INSERT INTO sqlite_sequence VALUES ('alert_outbox', ?)", number<<32),
	}, first...)); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (d *Directory) setUp(ctx context.Context, db *Database, first []database.Statement) error {
	if _, err := database.Migrate(ctx, db, migrations.Files); err != nil {
		return err
	}
	isNew := database.Guard{Table: "owner_guard", Name: "overtaken"}
	// A sqld without namespaces answers for any name with the deployment's own database, which has the map.
	_, err := database.Repeat(ctx, db, append([]database.Statement{
		isNew.Require("NOT EXISTS (SELECT 1 FROM meta WHERE key = 'owner') AND NOT EXISTS (SELECT 1 FROM owner_database)"),
	}, first...)...)
	db.IsNew = err == nil
	if isNew.Failed(err) {
		if _, err = (call{}).sendUnless(ctx, db, isNotOf(db.Owner)); err == nil {
			err = d.AdoptPeriods(ctx, db)
		}
	}
	if err != nil {
		return explainLoss(db.Owner, err)
	}
	return d.Inherit(ctx, db)
}
