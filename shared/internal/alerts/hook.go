package alerts

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"
)

const postTimeout = 10 * time.Second

// errRefused means that the hook works, but objects to one message.
var errRefused = errors.New("the hook refused the message")

// hook posts to a secret URL. The errors of net/http quote the URL or its host,
// and an answer's body may, so none of them is passed on.
type hook struct {
	url    string
	client *http.Client
}

func newHook(address string) (*hook, error) {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("it is not a URL like https://HOST/PATH; copy the hook's whole address, with no quotes or spaces")
	}
	return &hook{url: address, client: &http.Client{
		Timeout: postTimeout,
		// Following one would turn the POST into a GET, whose 200 delivers nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (h *hook) post(ctx context.Context, m message) error {
	body, err := json.Marshal(m.payload())
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, h.url, bytes.NewReader(body))
	if err != nil {
		return withoutAddress(err)
	}
	req.Header.Set("Content-Type", "application/json")
	// Messages are rare, and an idle connection would not survive a frozen function.
	req.Close = true
	resp, err := h.client.Do(req)
	if err != nil {
		return withoutAddress(err)
	}
	_ = resp.Body.Close()
	switch status := resp.StatusCode; {
	case status/100 == 2:
		return nil
	case status/100 == 3:
		return fmt.Errorf("the hook redirects, with status %d; set the address that it redirects to", status)
	case status == http.StatusBadRequest, status == http.StatusRequestEntityTooLarge, status == http.StatusUnprocessableEntity:
		return fmt.Errorf("%w with status %d; check that it takes Slack's format", errRefused, status)
	default:
		return fmt.Errorf("the hook answered with status %d", status)
	}
}

func withoutAddress(err error) error {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return errors.New("the hook's host name was not found")
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return errors.New("the hook's certificate is not trusted")
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return errors.New("the hook did not answer in time")
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return fmt.Errorf("the hook cannot be reached: %w", errno)
	}
	return errors.New("the connection to the hook failed")
}
