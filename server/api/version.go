package api

// Version describes a build of slabd.
type Version struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Format  int    `json:"format" doc:"The version of the on-disk format that it writes."`
}
