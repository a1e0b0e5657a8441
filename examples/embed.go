// Package examples holds the fictional record behind `starter mount --demo`.
package examples

import (
	"embed"
	"io/fs"
)

//go:embed record
var files embed.FS

// Record is the sample record, rooted at its folder. It packs with a withdrawal
// endpoint and no other option. fs.Sub fails only on a malformed name.
var Record, _ = fs.Sub(files, "record")
