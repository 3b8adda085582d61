package nbd

import "github.com/slabd/slabd/internal/nbdwire"

// refusal is an error for the client. The zero value is none.
type refusal struct {
	errno   nbdwire.Errno
	message string
}

// validate lets no request through to the disk that the disk should not see.
func (c *conn) validate(r nbdwire.Request) refusal {
	allowed, pastEnd := nbdwire.FlagFUA, nbdwire.EINVAL
	var changes, carriesData bool
	switch r.Command {
	case nbdwire.CmdRead:
		carriesData = true
		if c.structured {
			allowed |= nbdwire.FlagDF
		}
	case nbdwire.CmdWrite:
		changes, carriesData, pastEnd = true, true, nbdwire.ENOSPC
	case nbdwire.CmdWriteZeroes:
		changes, pastEnd = true, nbdwire.ENOSPC
		allowed |= nbdwire.FlagNoHole | nbdwire.FlagFastZero
	case nbdwire.CmdTrim:
		changes = true
	case nbdwire.CmdBlockStatus:
		if c.statusOf != c.export {
			return refusal{nbdwire.EINVAL, "base:allocation was not selected for this export"}
		}
		allowed |= nbdwire.FlagReqOne
	case nbdwire.CmdFlush, nbdwire.CmdCache:
	default:
		return refusal{nbdwire.EINVAL, "unknown command"}
	}

	// The size is asked for each time, since a volume can grow.
	switch size := uint64(c.disk.Size()); {
	case r.Flags&^allowed != 0:
		return refusal{nbdwire.EINVAL, "a flag does not apply to this command"}
	case r.Command == nbdwire.CmdFlush:
		return refusal{}
	case changes && c.disk.ReadOnly():
		return refusal{nbdwire.EPERM, nbdwire.EPERM.Error()}
	case r.Length == 0:
		return refusal{nbdwire.EINVAL, "the length is zero"}
	case carriesData && r.Length > maxPayloadBytes:
		return refusal{nbdwire.EINVAL, "a request may carry 32 MiB at most"}
	case r.Offset > size || uint64(r.Length) > size-r.Offset:
		return refusal{pastEnd, "the request goes past the end of the export"}
	}
	return refusal{}
}
