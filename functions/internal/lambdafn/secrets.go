package lambdafn

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"tidemark/internal/backoff"
)

// parameterSuffix marks a variable that holds the name of an SSM parameter. The
// parameter's value becomes the setting without the suffix.
const parameterSuffix = "_PARAMETER"

// secretsManagerPrefix starts the name of a parameter that stands for a secret in Secrets Manager.
const secretsManagerPrefix = "/aws/reference/secretsmanager/"

// The failures that can pass by themselves.
var (
	errDenied   = errors.New("access denied")
	errNoAnswer = errors.New("SSM is busy or not answering")
)

// withSecrets returns a getenv that has the parameters' values too. They stay
// out of the process's environment.
func withSecrets(ctx context.Context, environ []string) (func(string) string, error) {
	env, wanted := map[string]string{}, map[string]string{}
	for _, entry := range environ {
		key, value, _ := strings.Cut(entry, "=")
		env[key] = value
		if setting, ok := strings.CutSuffix(key, parameterSuffix); ok && value != "" && strings.HasPrefix(key, "TIDEMARK_") {
			wanted[setting] = value
		}
	}
	getenv := func(key string) string { return env[key] }
	if len(wanted) == 0 {
		return getenv, nil
	}
	values, err := getParameters(ctx, getenv, slices.Compact(slices.Sorted(maps.Values(wanted))))
	if err != nil {
		return nil, fmt.Errorf("read secrets from SSM: %w", err)
	}
	for setting, name := range wanted {
		value, ok := values[name]
		if !ok {
			return nil, fmt.Errorf("%s: there is no parameter %s in %s; store it with `aws ssm put-parameter --type SecureString`", setting, name, env["AWS_REGION"])
		}
		env[setting] = strings.TrimSpace(value)
	}
	return getenv, nil
}

type parametersRequest struct {
	Names          []string
	WithDecryption bool
}

type parametersReply struct {
	Parameters []struct{ Name, Value string }
	ErrorType  string `json:"__type"`
	Message    string
}

// getParameters makes SSM's GetParameters call with the SDK's signer alone. The
// SDK's client and its settings loader would be the largest part of the history
// functions.
func getParameters(ctx context.Context, getenv func(string) string, names []string) (map[string]string, error) {
	body, err := json.Marshal(parametersRequest{Names: names, WithDecryption: true})
	if err != nil {
		return nil, err
	}
	for attempt := 0; ; attempt++ {
		reply, status, err := callSSM(ctx, getenv, body)
		if err == nil && status == http.StatusOK {
			return byName(names, reply), nil
		}
		if err != nil {
			err = fmt.Errorf("%w: %w", errNoAnswer, err)
		} else {
			err = refusal(names, status, reply)
		}
		if !errors.Is(err, errNoAnswer) || attempt == 4 {
			return nil, err
		}
		if backoff.Sleep(ctx, backoff.Delay(attempt, 100*time.Millisecond, time.Second)) != nil {
			return nil, err
		}
	}
}

// refusal explains an answer other than 200. The advice goes before SSM's own
// words, since CloudFormation is told only the start.
func refusal(names []string, status int, reply parametersReply) error {
	said := fmt.Sprintf("status %d: %s: %s", status, reply.ErrorType, reply.Message)
	mentions := func(phrases ...string) bool {
		return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(said, phrase) })
	}
	lacks := func(grant string) error {
		return fmt.Errorf("%w: the function's role needs %s %s (%s)", errDenied, grant, strings.Join(names, ", "), said)
	}
	switch {
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests, mentions("Throttling", "RequestLimitExceeded"):
		return fmt.Errorf("%w: %s", errNoAnswer, said)
	case mentions("kms:", "KMS", "Kms", "InvalidKeyId"):
		return lacks("kms:Decrypt on the key of")
	// SSM passes a denial by Secrets Manager on as a failure of a "dependency service".
	case mentions("secretsmanager:", "dependency service"):
		return lacks("secretsmanager:GetSecretValue on the secret behind")
	case mentions("UnrecognizedClient", "InvalidClientTokenId"):
		return fmt.Errorf("%w: AWS does not know the credentials of the function's role, which reads %s (%s)", errDenied, strings.Join(names, ", "), said)
	case status == http.StatusForbidden, mentions("AccessDenied"):
		return lacks("ssm:GetParameters on")
	}
	return errors.New(said)
}

// byName files the values under the names that were asked for. A reference to
// Secrets Manager can come back under the secret's own name.
func byName(names []string, reply parametersReply) map[string]string {
	values := map[string]string{}
	for _, p := range reply.Parameters {
		if !slices.Contains(names, p.Name) {
			p.Name = secretsManagerPrefix + p.Name
		}
		values[p.Name] = p.Value
	}
	return values
}

func callSSM(ctx context.Context, getenv func(string) string, body []byte) (reply parametersReply, status int, err error) {
	ctx, cancel := context.WithTimeout(ctx, 4*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, ssmEndpoint(getenv), bytes.NewReader(body))
	if err != nil {
		return reply, 0, err
	}
	req.Close = true
	req.Header.Set("Content-Type", "application/x-amz-json-1.1")
	req.Header.Set("X-Amz-Target", "AmazonSSM.GetParameters")
	role := aws.Credentials{AccessKeyID: getenv("AWS_ACCESS_KEY_ID"), SecretAccessKey: getenv("AWS_SECRET_ACCESS_KEY"), SessionToken: getenv("AWS_SESSION_TOKEN")}
	sum := sha256.Sum256(body)
	if err := v4.NewSigner().SignHTTP(ctx, role, req, hex.EncodeToString(sum[:]), "ssm", getenv("AWS_REGION"), time.Now()); err != nil {
		return reply, 0, err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return reply, 0, err
	}
	defer func() { _ = resp.Body.Close() }()
	// The decoder's own error could quote a part of a secret.
	if json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&reply) != nil {
		return reply, 0, fmt.Errorf("status %d, with an answer that cannot be read", resp.StatusCode)
	}
	return reply, resp.StatusCode, nil
}

func ssmEndpoint(getenv func(string) string) string {
	region := getenv("AWS_REGION")
	endpoint := "https://ssm." + region + ".amazonaws.com"
	if strings.HasPrefix(region, "cn-") {
		endpoint += ".cn"
	}
	return cmp.Or(getenv("AWS_ENDPOINT_URL_SSM"), getenv("AWS_ENDPOINT_URL"), endpoint)
}
