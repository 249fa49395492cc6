// Package e2e tests the serverless deployment from outside: every function's real
// binary, under the emulator and behind the gateway, on sqld and an S3 server.
package e2e
