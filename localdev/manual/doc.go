// Package manual holds the tests that keep the README and the docs true.
package manual
