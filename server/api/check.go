package api

// Report is the result of checking a stopped pool.
type Report struct {
	Volumes       int      `json:"volumes"`
	Slabs         int      `json:"slabs"`
	CheckedBytes  int64    `json:"checked_bytes"`
	RepairedBytes int64    `json:"repaired_bytes"`
	LostBytes     int64    `json:"lost_bytes"`
	Problems      []string `json:"problems"`
}
