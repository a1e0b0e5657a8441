// Package testsuite tests the built binaries against the real Temporal server.
// docs/testing.md describes the suites that need more than Go.
package testsuite
