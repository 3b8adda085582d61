package server

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
)

// release is set by the linker when a package is built.
var release string

// Version describes this build.
func Version() api.Version {
	v := api.Version{Version: "(devel)", Go: runtime.Version(), Format: int(layout.FormatVersion)}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		v.Version = build.Main.Version
	}
	v.Version = cmp.Or(release, v.Version)
	return v
}
