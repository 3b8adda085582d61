package iscsi

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/scsi"
)

// versionDescriptor claims iSCSI in INQUIRY data.
const versionDescriptor = 0x0960

// errExplained marks a refusal whose reason the gate has logged.
var errExplained = errors.New("no rule lets it in")

// volumeOf returns the gate's name for a target.
func (s *Server) volumeOf(target string) (string, error) {
	name, ok := strings.CutPrefix(target, s.prefix+":")
	if !ok || name == "" || strings.Contains(name, "@") {
		return "", refuse(iscsiwire.TargetNotFound, "there is no such target: a volume is %s:NAME", s.prefix)
	}
	return strings.Replace(name, ":", "@", 1), nil
}

func (c *client) attach(volume string) (err error) {
	s := c.server
	path := scsi.Path{
		Initiator: iscsiwire.TransportID(c.id.initiator, c.id.isid), ParseID: iscsiwire.ParseTransportID,
		Device: c.id.target, Port: fmt.Sprintf("%s,t,0x%04x", c.id.target, portalGroup),
		Protocol: iscsiwire.Protocol, Version: versionDescriptor,
		Gate: s.gate, Client: c.identity,
	}
	c.nexus, err = s.units.Attach(path, volume, func() { go hangUp(c.socket) })
	switch {
	case err == nil:
		return nil
	case errors.Is(err, disk.ErrUnknown):
		return refusal{iscsiwire.TargetNotFound, err}
	case errors.Is(err, disk.ErrDenied):
		return refusal{iscsiwire.NotAuthorized, errExplained}
	}
	return refusal{iscsiwire.ServiceUnavailable, err}
}

// sendTargets answers the key SendTargets. A normal session learns only of its own target.
func (c *client) sendTargets(which string, answers *iscsiwire.Text) {
	s, all := c.server, which == "All"
	var targets []string
	switch which = strings.ToLower(which); {
	case c.nexus == nil:
		for _, name := range s.gate.Names(c.identity) {
			if target := s.prefix + ":" + name; all || which == target {
				targets = append(targets, target)
			}
		}
	case all:
		answers.Add("SendTargets", iscsiwire.Rejected)
	case which == "" || which == c.id.target:
		targets = []string{c.id.target}
	}
	address := portalAddress(s.portal, c.socket.LocalAddr())
	for _, target := range targets {
		answers.Add("TargetName", target)
		if address != "" {
			answers.Add("TargetAddress", fmt.Sprint(address, ",", portalGroup))
		}
	}
}

// portalAddress is empty if the initiator has to assume the address that it came to.
func portalAddress(portal string, local net.Addr) string {
	if _, _, err := net.SplitHostPort(portal); err == nil {
		return portal
	}
	tcp, ok := local.(*net.TCPAddr)
	if !ok {
		return portal
	}
	return net.JoinHostPort(cmp.Or(strings.Trim(portal, "[]"), tcp.IP.String()), strconv.Itoa(tcp.Port))
}
