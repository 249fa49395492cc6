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
		return "", fmt.Errorf("sqld made no namespace (%s); %s must be its --admin-listen-addr, and it needs --enable-namespaces", got.message(), s.urlSetting)
	}
	return sqld + ":" + name, nil
}
