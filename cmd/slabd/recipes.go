package main

import (
	"fmt"
	"html"
	"net"
	"slices"
	"strings"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/server/api"
)

// certificates is where the commands expect a client's TLS files.
const certificates = "/etc/pki/slabd"

// recipes say how each kind of client attaches a volume or a snapshot.
type recipes struct {
	Name      string   `json:"name"`
	NBDURI    string   `json:"nbd_uri,omitempty"`
	ISCSIURI  string   `json:"iscsi_uri,omitempty"`
	NBDClient []string `json:"nbd_client,omitempty"`
	OpenISCSI []string `json:"open_iscsi,omitempty"`
	QEMU      []string `json:"qemu"`
	Libvirt   string   `json:"libvirt"`
	Notes     []string `json:"notes,omitempty"`
}

// export is what the recipes depend on.
type export struct {
	api.Listeners
	volume   api.VolumeDetail
	name     string
	readOnly bool
}

func (e export) recipes(host string) recipes {
	r := recipes{Name: e.name}
	exposed := isExposed(e.NBD) || isExposed(e.ISCSI)
	if !exposed {
		r.Notes = append(r.Notes, "The server listens on this machine only. For others, start it with --nbd :10809 or --iscsi :3260.")
	} else if host == "" && (reachable(e.NBD) != e.NBD || reachable(e.ISCSI) != e.ISCSI) {
		r.Notes = append(r.Notes, "For another machine's commands, add --host with this server's address.")
	}
	if len(e.volume.Rules) > 0 {
		r.Notes = append(r.Notes, "The client must match a rule: slabd volume show "+e.volume.Name)
	} else if exposed {
		r.Notes = append(r.Notes, "Other machines need a rule: slabd volume allow "+e.volume.Name+" --from ADDRESS")
	}
	e.NBD, e.ISCSI, e.ISCSIPortal = withHost(e.NBD, host), withHost(e.ISCSI, host), withHost(e.ISCSIPortal, host)
	if e.ISCSI != "" {
		e.addISCSI(&r)
	}
	if e.NBD != "" { // QEMU and libvirt take this where there is a choice
		e.addNBD(&r)
	}
	return r
}

func withHost(address, host string) string {
	_, port, err := net.SplitHostPort(address)
	if host == "" || err != nil || strings.HasPrefix(address, "unix:") {
		return address
	}
	return net.JoinHostPort(host, port)
}

func (e export) addNBD(r *recipes) {
	arguments, uri := nbdTarget(e.Listeners, e.name)
	arguments += " /dev/nbd0 -N " + e.name
	if e.volume.SectorBytes != 512 {
		arguments += fmt.Sprint(" -b ", e.volume.SectorBytes)
	}
	if e.readOnly {
		arguments += " -readonly"
	}
	host, port, _ := net.SplitHostPort(reachable(e.NBD))
	endpoint := fmt.Sprintf("server.type=inet,server.host=%s,server.port=%s", host, port)
	element := fmt.Sprintf("<host name='%s' port='%s'/>", host, port)
	if path, isUnix := strings.CutPrefix(e.NBD, "unix:"); isUnix {
		endpoint = "server.type=unix,server.path=" + strings.ReplaceAll(path, ",", ",,")
		element = fmt.Sprintf("<host transport='unix' socket='%s'/>", html.EscapeString(path))
	}
	object, source := "", fmt.Sprintf("protocol='nbd' name='%s'", e.name)
	options := "driver=nbd," + endpoint + ",export=" + e.name

	named := slices.ContainsFunc(e.volume.Rules, func(rule api.Rule) bool { return len(rule.TLSNames) > 0 })
	if e.NBDTLS == api.TLSRequired || e.NBDTLS != "" && named {
		files := "ca-cert.pem"
		arguments += " -enable-tls -cacertfile " + certificates + "/ca-cert.pem"
		if named {
			files += ", client-cert.pem and client-key.pem"
			arguments += fmt.Sprintf(" -certfile %s/client-cert.pem -keyfile %[1]s/client-key.pem", certificates)
		}
		object, options, source = "--object tls-creds-x509,id=tls,endpoint=client,dir="+certificates+" ", options+",tls-creds=tls", source+" tls='yes'"
		e.NBDTLS = api.TLSRequired
		_, uri = nbdTarget(e.Listeners, e.name)
		r.Notes = append(r.Notes, fmt.Sprintf("For TLS, put %s in %s; libvirt looks in nbd_tls_x509_cert_dir of its qemu.conf.", files, certificates))
	}
	r.NBDURI, r.NBDClient = uri, []string{"sudo modprobe nbd", "sudo nbd-client " + arguments}
	if object == "" {
		e.addHypervisors(r, uri, source, element)
		return
	}
	// QEMU takes no nbds URI.
	e.addHypervisors(r, "", source, element)
	r.QEMU = []string{
		"qemu-img info " + object + "--image-opts " + shell.Word(options),
		e.qemuSystem(object, "file."+strings.NewReplacer(",,", ",,", ",", ",file.").Replace(options)),
	}
}

func (e export) addISCSI(r *recipes) {
	portal, target := portalOf(e.Listeners), e.ISCSIPrefix+":"+strings.Replace(e.name, "@", ":", 1)
	// Discovery leaves snapshots out, so the node is made by name.
	node := fmt.Sprintf("sudo iscsiadm -m node -T %s -p %s ", target, shell.Word(portal))
	r.ISCSIURI, r.OpenISCSI = "iscsi://"+portal+"/"+target+"/0", []string{node + "-o new"}
	if i := slices.IndexFunc(e.volume.Rules, func(rule api.Rule) bool { return rule.CHAPUser != "" }); i >= 0 {
		rule := e.volume.Rules[i]
		set := func(key, value string) {
			r.OpenISCSI = append(r.OpenISCSI, node+"-o update -n node.session.auth."+key+" -v "+value)
		}
		set("authmethod", "CHAP")
		set("username", shell.Word(rule.CHAPUser))
		set("password", `"$(cat chap.secret)"`)
		if rule.TargetUser != "" {
			set("username_in", shell.Word(rule.TargetUser))
			set("password_in", `"$(cat target-chap.secret)"`)
		}
		r.Notes = append(r.Notes, fmt.Sprintf("The CHAP account is that of rule %d: put its secret in the file that the command reads.", rule.Number))
	}
	r.OpenISCSI = append(r.OpenISCSI, node+"--login")
	host, port, _ := net.SplitHostPort(portal)
	e.addHypervisors(r, r.ISCSIURI, fmt.Sprintf("protocol='iscsi' name='%s/0'", target), fmt.Sprintf("<host name='%s' port='%s'/>", host, port))
}

func (e export) addHypervisors(r *recipes, uri, source, host string) {
	r.QEMU = []string{"qemu-img info " + shell.Word(uri), e.qemuSystem("", "file="+strings.ReplaceAll(uri, ",", ",,"))}
	var extra string
	if e.volume.SectorBytes != 512 {
		extra += fmt.Sprintf("  <blockio logical_block_size='%d' physical_block_size='%[1]d'/>\n", e.volume.SectorBytes)
	}
	if e.readOnly {
		extra += "  <readonly/>\n"
	}
	r.Libvirt = fmt.Sprintf(`<disk type='network' device='disk'>
  <driver name='qemu' type='raw' discard='unmap'/>
  <source %s>
    %s
  </source>
  <target dev='vdb' bus='virtio'/>
%s</disk>
`, source, host, extra)
}

func (e export) qemuSystem(object, file string) string {
	drive, device := file+",format=raw,if=none,id=disk,discard=unmap", "virtio-blk,drive=disk"
	if e.readOnly {
		drive += ",readonly=on"
	}
	if e.volume.SectorBytes != 512 {
		device += fmt.Sprintf(",logical_block_size=%d,physical_block_size=%[1]d", e.volume.SectorBytes)
	}
	return "qemu-system-x86_64 " + object + "-drive " + shell.Word(drive) + " -device " + device
}

// text can be pasted into a shell a part at a time, so nothing is indented.
func (r recipes) text() string {
	var parts []string
	add := func(title string, lines ...string) {
		if len(lines) > 0 {
			parts = append(parts, "# "+title+"\n"+strings.Join(lines, "\n")+"\n")
		}
	}
	add("Linux, with nbd-client", r.NBDClient...)
	add("Linux, with open-iscsi", r.OpenISCSI...)
	add("QEMU", r.QEMU...)
	add("libvirt", "virsh attach-device DOMAIN --persistent /dev/stdin <<'END'", r.Libvirt+"END")
	for _, note := range r.Notes {
		parts = append(parts, "# "+note+"\n")
	}
	return strings.Join(parts, "\n")
}
