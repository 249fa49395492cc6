package ownerhosts

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// tursoPlatform is Turso's Platform API. The token of the group opens every database that it makes.
type tursoPlatform struct {
	adminAPI
	organization, group string
}

func newTursoPlatform(getenv func(string) string) (t tursoPlatform, err error) {
	t.urlSetting, t.keySetting = "TIDEMARK_TURSO_API_URL", "TIDEMARK_TURSO_API_TOKEN"
	t.organization, t.group = strings.TrimSpace(getenv("TIDEMARK_TURSO_ORG")), cmp.Or(strings.TrimSpace(getenv("TIDEMARK_TURSO_GROUP")), "default")
	token := strings.TrimSpace(getenv(t.keySetting))
	if t.organization == "" || token == "" {
		return t, errors.New("turso needs TIDEMARK_TURSO_ORG and TIDEMARK_TURSO_API_TOKEN; `turso org list` and `turso auth api-tokens mint NAME` give them")
	}
	t.authorization = "Bearer " + token
	t.url, err = parseAdminURL(t.urlSetting, cmp.Or(getenv(t.urlSetting), "https://api.turso.tech"))
	return t, err
}

func (t tursoPlatform) create(ctx context.Context, name string) (string, error) {
	request, _ := json.Marshal(struct { // Two strings always encode.
		Name  string `json:"name"`
		Group string `json:"group"`
	}{name, t.group})
	got, err := t.call(ctx, http.MethodPost, request, "v1", "organizations", t.organization, "databases")
	if err == nil && got.status == http.StatusConflict {
		got, err = t.call(ctx, http.MethodGet, nil, "v1", "organizations", t.organization, "databases", name)
	}
	if err != nil {
		return "", err
	}
	var found struct {
		Database struct {
			Hostname string `json:"Hostname"`
		} `json:"database"`
	}
	if got.status != http.StatusOK || json.Unmarshal(got.body, &found) != nil || found.Database.Hostname == "" {
		return "", t.refusal(got)
	}
	return turso + ":" + found.Database.Hostname, nil
}

func (t tursoPlatform) drop(ctx context.Context, name string) error {
	got, err := t.call(ctx, http.MethodDelete, nil, "v1", "organizations", t.organization, "databases", name)
	switch {
	case err != nil || got.status == http.StatusOK:
		return err
	case got.status == http.StatusNotFound:
		return t.check(ctx) // A wrong organization has no such database either.
	}
	return t.refusal(got)
}

func (t tursoPlatform) check(ctx context.Context) error {
	got, err := t.call(ctx, http.MethodGet, nil, "v1", "organizations", t.organization, "groups", t.group)
	if err == nil && got.status != http.StatusOK {
		return t.refusal(got)
	}
	return err
}

func (tursoPlatform) refusal(got answer) error {
	return fmt.Errorf("no database can be made or deleted on Turso (%s); check TIDEMARK_TURSO_ORG and TIDEMARK_TURSO_GROUP", got.message())
}
