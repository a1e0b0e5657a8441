// Package life owns the .life archive: verifying one, reading what it says
// about itself, extracting and decrypting it, and building one from a record
// folder.
//
// Everything in a package is pinned by its descriptor, life-package.json, and
// the descriptor by its digest. Verify reports that digest and Open demands it,
// so what is served is what was verified, even if the file is replaced.
package life

import "strings"

// State is a package's or an asset's place in its lifecycle.
type State string

// The lifecycle states.
const (
	Active     State = "active"
	Superseded State = "superseded"
	Frozen     State = "frozen"
	Memorial   State = "memorial"
	Withdrawn  State = "withdrawn"
	Tainted    State = "tainted"
	Expired    State = "expired"
)

// Known reports whether s is one of the lifecycle states.
func (s State) Known() bool {
	switch s {
	case Active, Superseded, Frozen, Memorial, Withdrawn, Tainted, Expired:
		return true
	}
	return false
}

// Disclosure is how replies must be marked as coming from an AI.
type Disclosure string

// The disclosure levels.
const (
	VisibleLabel Disclosure = "visible_label_required"
	Watermark    Disclosure = "watermark_required"
	MetadataOnly Disclosure = "metadata_only_with_consent"
)

// Entries that the standard gives a fixed name.
const (
	descriptorPath   = "life-package.json"
	manifestPath     = "manifest.json"
	auditPath        = "audit/events.jsonl"
	bindingPath      = "binding/runtime_binding.json"
	lifecyclePath    = "lifecycle/lifecycle.json"
	cascadePath      = "lifecycle/cascade_index.json"
	hostedPolicyPath = "policy/hosted_api.json"

	pointerSuffix = ".pointer.json"
	genesisSuffix = ".genesis.json"
)

// crockford is the alphabet of a package ID.
const crockford = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"

// ValidID reports whether id has the form of a package ID, and so is safe to
// use as a file name.
func ValidID(id string) bool {
	return len(id) == 26 && strings.Trim(id, crockford) == ""
}
