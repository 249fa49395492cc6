package ownerhosts

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

type sqldAdmin struct {
	adminAPI
}

func newSqldAdmin(getenv func(string) string) (admin sqldAdmin, err error) {
	admin.urlSetting, admin.keySetting = "TIDEMARK_SQLD_ADMIN_URL", "TIDEMARK_SQLD_ADMIN_KEY"
	if key := strings.TrimSpace(getenv(admin.keySetting)); key != "" {
		admin.authorization = "basic " + key
	}
	admin.url, err = parseAdminURL(admin.urlSetting, getenv(admin.urlSetting))
	return admin, err
}

func (s sqldAdmin) create(ctx context.Context, name string) (string, error) {
	got, err := s.call(ctx, http.MethodPost, []byte("{}"), "v1", "namespaces", name, "create")
	if err != nil {
		return "", err
	}
	if got.status != http.StatusOK && !strings.Contains(got.message(), "already exists") {
		return "", s.refusal(got)
	}
	return sqld + ":" + name, nil
}

func (s sqldAdmin) drop(ctx context.Context, name string) error {
	got, err := s.call(ctx, http.MethodDelete, nil, "v1", "namespaces", name)
	if err == nil && got.status != http.StatusOK && !strings.Contains(got.message(), "doesn't exist") {
		return s.refusal(got)
	}
	return err
}

// check takes "no such namespace" for an answer too, since only the admin API gives that.
func (s sqldAdmin) check(ctx context.Context) error {
	got, err := s.call(ctx, http.MethodGet, nil, "v1", "namespaces", "default", "config")
	if err == nil && got.status != http.StatusOK && !strings.Contains(got.message(), "Namespace") {
		return s.refusal(got)
	}
	return err
}

func (s sqldAdmin) refusal(got answer) error {
	return fmt.Errorf("sqld makes or deletes no namespace (%s); %s must be its --admin-listen-addr, and it needs --enable-namespaces", got.message(), s.urlSetting)
}
