package app_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/owners"
)

func findToken(t *testing.T, s *apptest.Server, id string) api.Token {
	t.Helper()
	for _, token := range testkit.Must(s.Client.ListTokens(t.Context())) {
		if token.ID == id {
			return token
		}
	}
	t.Fatalf("%s is not listed", id)
	return api.Token{}
}

func TestAnAdminManagesTokens(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		made := testkit.Must(s.Client.CreateToken(t.Context(), api.TokenRequest{Owner: "ann", Label: "Ann's läptop"}))
		want := api.Token{ID: api.TokenID(made.Secret), Owner: "ann", Label: "Ann's läptop", CreatedAt: s.Clock.Now()}
		testkit.Equal(t, "the token", findToken(t, s, made.ID), want)
		device := s.ClientWith(made.Secret)
		for _, step := range []struct {
			after time.Duration
			noted bool
		}{{time.Minute, true}, {59 * time.Minute, false}, {time.Minute, true}} {
			s.Clock.Advance(step.after)
			testkit.Equal(t, "the caller", testkit.Must(device.Status(t.Context())).Principal, api.Principal{Owner: "ann"})
			if step.noted {
				want.LastUsedAt = new(s.Clock.Now())
			}
			testkit.Equal(t, "the token", findToken(t, s, made.ID), want)
		}
		testkit.Check(t, s.Client.RevokeToken(t.Context(), made.Secret))
		if _, err := device.Status(t.Context()); !api.HasCode(err, api.CodeUnauthorized) {
			t.Errorf("a revoked token: %v", err)
		}
		if err := s.Client.RevokeToken(t.Context(), "000000000000"); !api.HasCode(err, api.CodeNotFound) {
			t.Errorf("an unknown id: %v", err)
		}
		for _, bad := range []api.TokenRequest{{}, {Owner: "a/b"}, {Owner: "a", Label: "two\nlines"}, {Owner: "a", Label: strings.Repeat("x", 101)}} {
			if _, err := s.Client.CreateToken(t.Context(), bad); !api.HasCode(err, api.CodeInvalid) {
				t.Errorf("%+v: got %v", bad, err)
			}
		}
	})
}

func TestARepeatedRequestGetsTheSameTokenThoughNoSecretIsStored(t *testing.T) {
	s := apptest.Start(t, testkit.OwnerFiles)
	create := func(admin string) apptest.Reply {
		return s.Do("POST", "/v1/tokens", `{"owner":"ann"}`, "Idempotency-Key", "k", "Authorization", "Bearer "+admin)
	}
	first := create(s.Token)
	var made api.NewToken
	testkit.Check(t, json.Unmarshal([]byte(first.Body), &made))
	testkit.Equal(t, "the status", first.Status, http.StatusCreated)
	testkit.Equal(t, "the repeat", create(s.Token).Body, first.Body)
	testkit.Equal(t, "the status for another admin token", create(s.NewToken(api.Principal{Owner: "tester", Admin: true})).Status, http.StatusUnprocessableEntity)
	testkit.Equal(t, "tokens", testkit.Int(t, s.DB, "SELECT count(*) FROM token WHERE owner = 'ann'"), 1)
	testkit.Equal(t, "whether the admin has shared data", testkit.Int(t, s.DB, "SELECT ?", owners.HasData("tester")), 0)
	stored := fmt.Sprintf("%s %s", testkit.Exec(t, s.DB, "SELECT * FROM token"), testkit.Exec(t, s.DB, "SELECT * FROM idempotency"))
	if secret := strings.TrimPrefix(made.Secret, "tm_"); len(secret) != 26 || strings.Contains(strings.ToLower(stored), secret) {
		t.Errorf("%q is short, or stored in %s", secret, stored)
	}
}

func TestARequestIsServedThoughItsUseCannotBeNoted(t *testing.T) {
	s := apptest.Start(t)
	tried := false
	s.Hooks.Before = func(call testkit.Call) error {
		if strings.Contains(call.Statements[0].SQL, "SET last_used_at") {
			tried = true
			return errors.New("database or disk is full")
		}
		return nil
	}
	testkit.Must(s.ClientOf("ann").Status(t.Context()))
	testkit.Equal(t, "whether it was tried", tried, true)
}

func TestTokensAndOwnersComeInPages(t *testing.T) {
	s := apptest.Start(t)
	testkit.Exec(t, s.DB, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6000)
		INSERT INTO token (hash, id, owner, admin, created_at) SELECT i, 'id' || i, 'owner' || i, 0, i FROM n`)
	tokens := testkit.Must(s.Client.ListTokens(t.Context()))
	testkit.Equal(t, "tokens", fmt.Sprint(len(tokens), tokens[0].Owner, tokens[5999].Owner), "6001owner1owner6000")
	testkit.Equal(t, "owners", len(testkit.Must(s.Client.ListOwners(t.Context()))), 6001)
}
