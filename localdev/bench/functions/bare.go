package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/tursodatabase/libsql-client-go/libsql"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/client"
)

// What the captured requests carry, for a replay to replace.
const (
	sampleSession = "sample-session"
	sampleKey     = "sample-key-"
)

// pipeline is a request to sqld, as far as a replay needs it.
type pipeline struct {
	Requests []struct {
		Batch struct {
			Steps []struct {
				Stmt struct {
					SQL  string
					Args []argument
				}
			}
		}
	}
}

type argument struct {
	Type, Value, Base64 string
}

// bareDriver captures the SQL that a server sends for each operation, and returns
// a caller that sends the same through database/sql.
func bareDriver(ctx context.Context, r *rig.Rig) (caller, error) {
	var mu sync.Mutex
	var seen [][]byte
	server, token, err := r.Serve(ctx, "TIDEMARK_DB_URL="+r.Watch(r.Sqld.Addr, func(request, _ []byte) {
		mu.Lock()
		defer mu.Unlock()
		if bytes.Contains(request, []byte(sampleKey)) {
			seen = append(seen, request)
		}
	}))
	if err != nil {
		return nil, err
	}
	defer server.Kill()
	c, err := connect(server.URL(), token)
	if err != nil {
		return nil, err
	}
	if _, err := through(c)(ctx, record, sampleSession, pathOf(1)); err != nil {
		return nil, err
	}
	var captured [3]pipeline
	for op := range cancel + 1 {
		_, err := through(c)(client.WithIdempotencyKey(ctx, fmt.Sprint(sampleKey, op)), op, sampleSession, pathOf(0))
		mu.Lock()
		if err == nil && len(seen) != int(op)+1 {
			err = fmt.Errorf("%s took more than one round trip", operationNames[op])
		} else if err == nil {
			err = json.Unmarshal(seen[op], &captured[op])
		}
		mu.Unlock()
		if err != nil {
			return nil, err
		}
	}
	// The driver would otherwise reconnect for most calls, and lose by that alone.
	http.DefaultClient.Transport = &http.Transport{MaxIdleConnsPerHost: 2 * clients, DisableCompression: true}
	connector, err := libsql.NewConnector(r.Sqld.URL())
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	db.SetMaxIdleConns(clients)
	r.Defer(func() { _ = db.Close() })
	return func(ctx context.Context, op operation, session, path string) (string, error) {
		return replay(ctx, db, captured[op], session, path)
	}, nil
}

func replay(ctx context.Context, db *sql.DB, request pipeline, session, path string) (string, error) {
	steps := request.Requests[0].Batch.Steps
	var script []string
	var args []any
	key := rand.Text()
	for _, step := range steps[:len(steps)-1] { // the driver adds the last, a rollback
		script = append(script, step.Stmt.SQL)
		for _, arg := range step.Stmt.Args {
			args = append(args, arg.value(session, path, key))
		}
	}
	rows, err := db.QueryContext(ctx, strings.Join(script, ";"), args...)
	if err != nil {
		return "", err
	}
	// The result is that of the last statement before the commit.
	for range len(script) - 2 {
		rows.NextResultSet()
	}
	var result string
	if rows.Next() {
		err = rows.Scan(&result)
	}
	_, encoded, _ := strings.Cut(result, " ")
	reached, decodeErr := hex.DecodeString(encoded)
	return string(reached), errors.Join(err, decodeErr, rows.Err(), rows.Close())
}

func (a argument) value(session, path, key string) any {
	switch {
	case a.Type == "null":
		return nil
	case a.Type == "integer":
		n, _ := strconv.ParseInt(a.Value, 10, 64)
		return n
	case a.Type == "blob":
		data, _ := base64.RawStdEncoding.DecodeString(a.Base64)
		return bytes.ReplaceAll(data, []byte(pathOf(0)), []byte(path))
	case a.Value == sampleSession:
		return session
	case strings.HasPrefix(a.Value, sampleKey):
		return key
	}
	return a.Value
}
