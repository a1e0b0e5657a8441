// Package version owns the numbers that identify a build.
package version

// Release is Lifeguard's version. The release script sets it at link time.
var Release = "0.1.0"

// Standard is the version of the .life runtime that Lifeguard implements. A
// binding's minimum_runtime_version is compared with it.
const Standard = "0.9.0"
