package volume

import (
	"crypto"

	"github.com/cloakroom/cloakroom/internal/seal"
)

// HostKey is how clients know the portal. It comes from the volume's key, so it
// outlasts even the state folder.
func (v *Volume) HostKey() crypto.Signer {
	return seal.NewIdentity(v.state.Key.Derive("fs host key", 0))
}
