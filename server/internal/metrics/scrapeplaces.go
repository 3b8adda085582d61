package metrics

import (
	"slices"
	"strings"

	"github.com/slabd/slabd/raid"
)

// distinct turns paths into the values of a label, which must be UTF-8 and may be there only once.
type distinct map[string]bool

func (seen distinct) label(path string) (label string, first bool) {
	label = strings.ToValidUTF8(path, "\uFFFD")
	first, seen[label] = !seen[label], true
	return label, first
}

var (
	deviceState    = define("device_state", "1 for a device's present state.", "device", "tier", "state")
	deviceSize     = define("device_size_bytes", "The size of a device.", "device")
	deviceUsed     = define("device_used_bytes", "Data, parity, journal and catalog on a device.", "device")
	deviceErrors   = define("device_read_errors_total", "Reads that a device has failed, in its whole life.", "device")
	deviceDamage   = define("device_checksum_errors_total", "Wrong bytes that a device has returned, in its whole life.", "device")
	deviceRepairs  = define("device_repairs_total", "Damage on a device that was put right, in its whole life.", "device")
	deviceRequests = define("device_requests_total", "Calls of a device. A cached_read was answered from this machine's memory.", "device", "op")
	deviceBytes    = define("device_request_bytes_total", "Bytes read from and written to a device.", "device", "op")
	deviceDuration = define("device_request_duration_seconds", "The time that a device took over calls.", "device", "op")
)

func (s scrape) devices() {
	seen := distinct{}
	// Of a device and its replacement under the same path, the newer one counts.
	for _, d := range slices.Backward(s.status.Devices) {
		device, first := seen.label(d.Path)
		if !first {
			continue
		}
		s.state(deviceState, d.State, []string{"online", "failed", "missing", "removing"}, device, d.Tier)
		s.put(deviceSize, d.SizeBytes, device)
		s.put(deviceUsed, d.UsedBytes, device)
		s.put(deviceErrors, d.ReadErrors, device)
		s.put(deviceDamage, d.ChecksumErrors, device)
		s.put(deviceRepairs, d.Repairs, device)
		t := s.counters.Traffic[d.Path]
		if t == nil {
			continue
		}
		for op, calls := range map[string]*raid.Calls{"read": &t.Reads, "cached_read": &t.CachedReads, "write": &t.Writes, "sync": &t.Syncs} {
			tally := tallyOf(calls)
			s.put(deviceRequests, tally.requests, device, op)
			if calls != &t.Syncs {
				s.put(deviceBytes, tally.bytes, device, op)
			}
			if calls != &t.CachedReads {
				within, timed := calls.Histogram()
				s.histogram(deviceDuration, within, timed, tally.seconds, device, op)
			}
		}
	}
}

var (
	accountState    = define("account_state", "1 for an account's present state.", "account", "state")
	accountCapacity = define("account_capacity_bytes", "The limit that an account was given, or 0.", "account")
	accountUsed     = define("account_used_bytes", "The length of an account's objects.", "account")
	accountGarbage  = define("account_garbage_bytes", "The part of an account's objects that is dead.", "account")
	accountObjects  = define("account_objects", "The objects in an account.", "account")
	accountRequests = define("account_requests_total", "Requests to an account's store, retries included.", "account", "op")
	accountErrors   = define("account_request_errors_total", "Requests to an account's store that failed.", "account")
	accountBytes    = define("account_bytes_total", "Bytes sent to and received from an account's store.", "account", "direction")
)

func (s scrape) accounts() {
	for _, a := range s.status.Accounts {
		s.state(accountState, a.State, []string{"online", "full", "offline", "removing"}, a.Name)
		s.put(accountCapacity, a.CapacityBytes, a.Name)
		s.put(accountUsed, a.UsedBytes, a.Name)
		s.put(accountGarbage, a.GarbageBytes, a.Name)
		s.put(accountObjects, int64(a.Objects), a.Name)
		r := a.Requests
		for op, n := range map[string]int64{"get": r.Gets, "put": r.Puts, "list": r.Lists, "delete": r.Deletes} {
			s.put(accountRequests, n, a.Name, op)
		}
		s.put(accountErrors, r.Errors, a.Name)
		s.put(accountBytes, r.SentBytes, a.Name, "sent")
		s.put(accountBytes, r.ReceivedBytes, a.Name, "received")
	}
}

var (
	sourceState    = define("source_state", "1 for the present state of a volume's foreign source.", "volume", "state")
	sourceStaged   = define("source_staged_bytes", "Written to a volume, and not yet destaged to its source.", "volume")
	sourceDestaged = define("source_destaged_bytes_total", "What has been destaged to a volume's source.", "volume")
)

// sources go by their volumes, as anybody may scrape and a source's URL can name a user.
func (s scrape) sources() {
	seen := distinct{}
	for _, source := range s.status.Sources {
		if volume, first := seen.label(source.Name); first {
			s.state(sourceState, source.State, []string{"online", "connecting", "away", "changed"}, volume)
			s.put(sourceStaged, source.StagedBytes, volume)
			s.put(sourceDestaged, source.DestagedBytes, volume)
		}
	}
}
