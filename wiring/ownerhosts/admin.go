package ownerhosts

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/database"
)

// adminAPI is the API with which a host makes databases.
type adminAPI struct {
	url *url.URL
	// authorization is a secret.
	authorization string
	// urlSetting and keySetting name where the two come from.
	urlSetting, keySetting string
}

func parseAdminURL(setting, text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil {
		return nil, fmt.Errorf("%s must be set to a URL like https://HOST or http://HOST:PORT, with no password in it", setting)
	}
	return u, nil
}

type answer struct {
	status int
	body   []byte
}

// message returns the error that the answer gives.
func (a answer) message() string {
	var body struct {
		Error string `json:"error"`
	}
	if json.Unmarshal(a.body, &body) != nil || body.Error == "" {
		body.Error = http.StatusText(a.status)
	}
	return fmt.Sprintf("status %d: %.300s", a.status, body.Error)
}

// call returns any answer but a refusal of the key, a limit on the rate or a failure of the server. It tries again
// after the last two, so the request must be one that can be repeated.
func (api adminAPI) call(ctx context.Context, method string, body []byte, path ...string) (answer, error) {
	const attempts = 6
	for n := 1; ; n++ {
		got, err := api.send(ctx, method, body, path)
		switch {
		case err != nil:
		case got.status == http.StatusUnauthorized, got.status == http.StatusForbidden:
			return answer{}, fmt.Errorf("no database can be made or deleted (%s); check %s, and that the plan allows another database", got.message(), api.keySetting)
		case got.status == http.StatusTooManyRequests, got.status >= http.StatusInternalServerError:
			err = fmt.Errorf("%s", got.message())
		default:
			return got, nil
		}
		if n == attempts || backoff.Sleep(ctx, backoff.Delay(n, 100*time.Millisecond, 5*time.Second)) != nil {
			return answer{}, fmt.Errorf("%w: the API at %s does not answer: %w", database.ErrUnavailable, api.urlSetting, err)
		}
	}
}

func (api adminAPI) send(ctx context.Context, method string, body []byte, path []string) (answer, error) {
	req, err := http.NewRequestWithContext(ctx, method, api.url.JoinPath(path...).String(), bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	req.Header.Set("Content-Type", "application/json")
	if api.authorization != "" {
		req.Header.Set("Authorization", api.authorization)
	}
	// Calls are rare, and an idle connection would not survive a frozen function.
	req.Close = true
	resp, err := (&http.Client{Timeout: 10 * time.Second}).Do(req)
	if err != nil {
		return answer{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	return answer{status: resp.StatusCode, body: data}, err
}
