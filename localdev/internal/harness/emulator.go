package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"syscall"
	"time"

	"tidemark/internal/testkit/servers"
	"tidemark/shared/catalog"
)

// ErrFunction means that a function returned an error, and can go on serving.
var ErrFunction = errors.New("the function failed")

// Program is one function's bootstrap, and what it runs with.
type Program struct {
	Spec      catalog.FunctionSpec
	Bootstrap string
	// Env is all that the function inherits.
	Env []string
	Log string
}

// Emulator is one execution environment: AWS's emulator, which starts the
// bootstrap at the first invocation and takes one at a time.
type Emulator struct {
	process *servers.Process
	client  *http.Client
}

// Start runs the emulator.
func (p Program) Start(ctx context.Context) (*Emulator, error) {
	process, err := servers.Start(ctx, servers.Spec{
		Tool: "aws-lambda-rie", Log: p.Log, Isolated: true,
		Env: slices.Concat(p.Env, []string{
			"AWS_LAMBDA_FUNCTION_NAME=" + string(p.Spec.Name),
			"AWS_LAMBDA_FUNCTION_MEMORY_SIZE=" + strconv.Itoa(p.Spec.MemoryMB),
			"AWS_LAMBDA_FUNCTION_TIMEOUT=" + strconv.Itoa(int(p.Spec.Timeout.Seconds())),
		}),
		Args: func(addr string) []string {
			// The emulator refuses an empty address, which fails the start.
			runtimeAddr, _ := servers.FreeAddr()
			return []string{"--log-level", "error", "--runtime-interface-emulator-address", addr, "--runtime-api-address", runtimeAddr, p.Bootstrap}
		},
	})
	if err != nil {
		return nil, err
	}
	return &Emulator{process: process, client: &http.Client{Transport: &http.Transport{}}}, nil
}

// PID returns the id of the emulator's process. The bootstrap is its child.
func (e *Emulator) PID() int { return e.process.PID() }

// Invoke returns the function's answer. After an error other than [ErrFunction]
// the emulator is of no further use.
func (e *Emulator) Invoke(ctx context.Context, event []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.process.URL()+"/2015-03-31/functions/function/invocations", bytes.NewReader(event))
	if err != nil {
		return nil, err
	}
	resp, err := e.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, err
	}
	// The emulator reports a timeout as plain text, and a function's error as
	// its answer, both with status 200.
	var failure struct{ ErrorType, ErrorMessage string }
	if err := json.Unmarshal(answer, &failure); resp.StatusCode != http.StatusOK || err != nil && !json.Valid(answer) {
		return nil, fmt.Errorf("the emulator answered %d: %.500s", resp.StatusCode, answer)
	}
	if failure.ErrorType != "" {
		return nil, fmt.Errorf("%w: %s", ErrFunction, failure.ErrorMessage)
	}
	return answer, nil
}

// Stop ends the emulator and its bootstrap. The bootstrap has a process group of
// its own, so the emulator is first asked to end it.
func (e *Emulator) Stop() {
	e.client.CloseIdleConnections()
	pid := e.PID()
	err := syscall.Kill(pid, syscall.SIGTERM)
	for limit := time.Now().Add(10 * time.Second); err == nil && time.Now().Before(limit); err = syscall.Kill(pid, 0) {
		time.Sleep(5 * time.Millisecond)
	}
	e.process.Kill()
}
