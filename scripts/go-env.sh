# shellcheck shell=bash
# Go reuses a compiled package only under the same flags, so every script builds with the release's.
GOFLAGS=$(go env GOFLAGS)
[[ $GOFLAGS == *-trimpath* ]] || GOFLAGS+=" -trimpath"
export GOFLAGS CGO_ENABLED=0
