package main

import (
	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

func addHTTPFlag(flags *pflag.FlagSet, address *string) {
	flags.Var(flagvalue.Parsed(address, monitor.ParseAddress), "http",
		"serve a status page, /metrics and /healthz at this `address`: HOST:PORT, or a port on loopback")
}
