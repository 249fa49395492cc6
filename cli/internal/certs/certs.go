// Package certs serves a TLS certificate from files, and takes up a renewed one without a restart.
package certs

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"tidemark/internal/human"
)

// rereadAfter bounds how often handshakes read the files.
const rereadAfter = time.Second

// Config names two PEM files, which may be one.
type Config struct {
	CertFile, KeyFile string
	Logger            *slog.Logger
	Now               func() time.Time
}

// Files is a certificate and its key.
type Files struct {
	config Config

	mu      sync.Mutex
	current *tls.Certificate
	readAt  time.Time
	// failure has been logged.
	failure string
}

// Load fails if the files are no good pair.
func Load(config Config) (*Files, error) {
	f := &Files{config: config}
	if err := f.read(); err != nil {
		return nil, err
	}
	return f, nil
}

// TLS returns the settings of a server.
func (f *Files) TLS() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: f.certificate}
}

// certificate keeps the last good pair, since a renewal writes one file before the other.
func (f *Files) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.config.Now().Sub(f.readAt).Abs() < rereadAfter {
		return f.current, nil
	}
	if err := f.read(); err == nil {
		f.failure = ""
	} else if err.Error() != f.failure {
		f.failure = err.Error()
		f.config.Logger.Warn("the last good certificate stays in use", "error", f.failure)
	}
	return f.current, nil
}

func (f *Files) read() error {
	f.readAt = f.config.Now()
	cert, certErr := readText(f.config.CertFile)
	key, keyErr := readText(f.config.KeyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return fmt.Errorf("read the certificate and its key: %w", err)
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte("4,ENCRYPTED")) {
		return fmt.Errorf("the key in %s has a password; `openssl pkey -in FILE -out NEW` writes it without", f.config.KeyFile)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s must be a certificate chain and its private key, in PEM: %w", f.config.CertFile, f.config.KeyFile, err)
	}
	isNew := f.current == nil || !f.current.Leaf.Equal(pair.Leaf)
	if isNew && f.readAt.After(pair.Leaf.NotAfter) {
		f.config.Logger.Warn("the certificate has expired, so devices will refuse it; renew it", "file", f.config.CertFile, "expired", pair.Leaf.NotAfter)
	}
	f.current = &pair
	return nil
}

func readText(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// What is not text gets the parser's error.
	if text, err := human.DecodeText(data); err == nil {
		return text, nil
	}
	return data, nil
}
