package server

import (
	"runtime"
	"runtime/debug"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
)

// Version describes this build.
func Version() api.Version {
	v := api.Version{Version: "(devel)", Go: runtime.Version(), Format: int(layout.FormatVersion)}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		v.Version = build.Main.Version
	}
	return v
}
