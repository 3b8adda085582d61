package nbd

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/disk"
)

// allocationID stands for the only metadata context in replies.
const allocationID = 1

// attach opens an export and returns its full name. The empty name means the
// only export that the client may attach.
func (h *handshake) attach(name string) (string, disk.Volume, error) {
	if name == "" {
		names := h.gate.Names(h.client)
		if len(names) != 1 {
			return "", nil, fmt.Errorf("no export was named: %s", choice(names))
		}
		name = names[0]
	}
	socket := h.accepted
	d, err := h.gate.Attach(h.client, name, func(event disk.Event) {
		if event != disk.Resized { // NBD has no way to tell of any of them
			go hangUp(socket) // Close waits for calls on the socket to return.
		}
	})
	switch {
	case errors.Is(err, disk.ErrUnknown):
		return "", nil, fmt.Errorf("there is no export %.80q: %s", name, choice(h.gate.Names(h.client)))
	case errors.Is(err, disk.ErrDenied):
		return "", nil, fmt.Errorf("export %.80q: %w: the server's log says why, and how to let this client in", name, err)
	case err != nil:
		return "", nil, fmt.Errorf("export %.80q: %w", name, err)
	}
	return name, d, nil
}

func (h *handshake) refuseExport(err error) {
	kind := nbdwire.RepUnknown
	if errors.Is(err, disk.ErrDenied) {
		kind = nbdwire.RepPolicy
	}
	h.refuse(kind, err.Error())
}

func choice(names []string) string {
	const most = 10
	if len(names) == 0 {
		return "the server has none yet that this client may attach"
	}
	text := "choose from " + strings.Join(names[:min(len(names), most)], ", ")
	if len(names) > most {
		text += fmt.Sprintf(" and %d more", len(names)-most)
	}
	return text
}

func (h *handshake) describe(name string, d disk.Disk) nbdwire.Export {
	flags := nbdwire.HasFlags | nbdwire.CanFlush | nbdwire.CanFUA | nbdwire.CanMultiConn | nbdwire.CanCache
	if d.ReadOnly() {
		flags |= nbdwire.ReadOnly
	} else {
		flags |= nbdwire.CanTrim | nbdwire.CanWriteZeroes | nbdwire.CanFastZero
	}
	if h.structured {
		flags |= nbdwire.CanDF
	}
	return nbdwire.Export{
		SizeBytes: uint64(d.Size()), Flags: flags, Name: name,
		MinBlockBytes: 1, PreferredBlockBytes: blockBytes, MaxBlockBytes: maxPayloadBytes,
	}
}

func (h *handshake) exportName(name string) (err error) {
	if h.export, h.disk, err = h.attach(name); err != nil {
		return err
	}
	h.replies = h.describe(h.export, h.disk).Append(h.replies)
	if h.flags&nbdwire.NoZeroes == 0 {
		h.replies = append(h.replies, make([]byte, nbdwire.ExportPaddingBytes)...)
	}
	return nil
}

// list sends as it goes, as all the names of a pool can take some MiB.
func (h *handshake) list(body []byte) error {
	if len(body) > 0 {
		h.refuse(nbdwire.RepInvalid, "the list option takes no data")
		return nil
	}
	for _, name := range h.gate.Names(h.client) {
		if h.reply(nbdwire.RepServer, nbdwire.AppendString(nil, name)); len(h.replies) >= maxOptionBytes {
			if err := h.send(); err != nil {
				return err
			}
		}
	}
	h.reply(nbdwire.RepAck, nil)
	return nil
}

func (h *handshake) structuredReply(body []byte) {
	if len(body) > 0 {
		h.refuse(nbdwire.RepInvalid, "the structured reply option takes no data")
		return
	}
	h.structured = true
	h.reply(nbdwire.RepAck, nil)
}

// info answers OptInfo and OptGo.
func (h *handshake) info(body []byte) error {
	request, err := nbdwire.ParseInfoRequest(body)
	if err != nil {
		h.refuse(nbdwire.RepInvalid, err.Error())
		return nil
	}
	name, d, err := h.attach(request.Export)
	if err != nil {
		h.refuseExport(err)
		return nil
	}
	export := h.describe(name, d)
	h.reply(nbdwire.RepInfo, export.AppendInfo(nil, nbdwire.InfoExport))
	h.reply(nbdwire.RepInfo, export.AppendInfo(nil, nbdwire.InfoBlockSize))
	if slices.Contains(request.Wanted, nbdwire.InfoName) {
		h.reply(nbdwire.RepInfo, export.AppendInfo(nil, nbdwire.InfoName))
	}
	h.reply(nbdwire.RepAck, nil)
	if h.option == nbdwire.OptInfo {
		return d.Close()
	}
	h.export, h.disk = name, d
	return nil
}

// metaContext answers OptListMetaContext and OptSetMetaContext.
func (h *handshake) metaContext(body []byte) error {
	selecting := h.option == nbdwire.OptSetMetaContext
	request, err := nbdwire.ParseMetaRequest(body)
	if err == nil && selecting && !h.structured {
		err = errors.New("block status needs structured replies: ask for those first")
	}
	if err != nil {
		h.refuse(nbdwire.RepInvalid, err.Error())
		return nil
	}
	name, d, err := h.attach(request.Export)
	if err != nil {
		h.refuseExport(err)
		return nil
	}
	named := slices.Contains(request.Queries, nbdwire.AllocationContext)
	switch {
	case selecting && named:
		h.statusOf = name
		h.reply(nbdwire.RepMetaContext, nbdwire.AppendMetaContext(nil, allocationID, nbdwire.AllocationContext))
	case !selecting && (named || len(request.Queries) == 0 || slices.Contains(request.Queries, "base:")):
		h.reply(nbdwire.RepMetaContext, nbdwire.AppendMetaContext(nil, 0, nbdwire.AllocationContext))
	}
	h.reply(nbdwire.RepAck, nil)
	return d.Close()
}
