package life

import "github.com/lifeguard-runtime/lifeguard/internal/config"

var (
	Paragraphs    = paragraphs
	ParseKey      = parseKey
	WithKeyID     = withKeyID
	RunKeyCommand = runKeyCommand
	Collision     = collision
)

// CheckDescriptor validates a descriptor on its own.
func CheckDescriptor(doc []byte) error {
	tree, err := descriptorTree(doc, config.Defaults().Limits)
	if err == nil {
		_, err = parseDescriptor(doc, tree)
	}
	return err
}

// CheckBinding validates a binding on its own.
func CheckBinding(doc []byte) error {
	return parseJSON(bindingPath, doc, config.Defaults().Limits, BindingInvalid, bindingShape(), new(Binding))
}
