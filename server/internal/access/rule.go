package access

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

// maxTextBytes bounds a user, a secret or a certificate's name.
const maxTextBytes = 255

// ErrBadRule is the kind of error for a rule that no volume would take.
var ErrBadRule = errors.New("invalid rule")

// initiatorSyntax is an iSCSI name in lower case, of at most 223 bytes. Some
// initiators make theirs from a host name with an underscore.
var initiatorSyntax = regexp.MustCompile(`^(iqn|eui|naa)\.[a-z0-9._:-]{1,219}$`)

// rule is as it is stored. Its conditions are those that are not empty.
type rule struct {
	Number       int            `json:"number"`
	From         []netip.Prefix `json:"from,omitempty"`
	Initiators   []string       `json:"initiators,omitempty"`
	TLSNames     []string       `json:"tls_names,omitempty"`
	CHAPUser     string         `json:"chap_user,omitempty"`
	CHAPSecret   string         `json:"chap_secret,omitempty"`
	TargetUser   string         `json:"target_user,omitempty"`
	TargetSecret string         `json:"target_secret,omitempty"`
	ReadOnly     bool           `json:"read_only,omitempty"`
}

func badRule(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadRule, fmt.Sprintf(format, args...))
}

// CheckRule refuses a rule that no volume would take.
func CheckRule(spec api.RuleSpec) error {
	_, err := parseRule(spec)
	return err
}

func parseRule(spec api.RuleSpec) (rule, error) {
	r := rule{
		CHAPUser: spec.CHAPUser, CHAPSecret: spec.CHAPSecret,
		TargetUser: spec.TargetUser, TargetSecret: spec.TargetSecret, ReadOnly: spec.ReadOnly,
	}
	for _, text := range spec.From {
		network, err := parseNetwork(text)
		if err != nil {
			return r, badRule("%.80q is not an address or a network: write one such as 10.0.0.5, 10.0.0.0/24 or fd00::/64", text)
		}
		r.From = append(r.From, network)
	}
	for _, name := range spec.Initiators {
		if !initiatorSyntax.MatchString(strings.ToLower(name)) {
			return r, badRule("%.80q is not an iSCSI name: write one such as iqn.2004-10.com.example:host1, from the host's /etc/iscsi/initiatorname.iscsi", name)
		}
		r.Initiators = append(r.Initiators, strings.ToLower(name))
	}
	for _, name := range spec.TLSNames {
		if name == "" || !isPrintable(name) {
			return r, badRule("a certificate's name has 1 to %d bytes of printable text", maxTextBytes)
		}
		r.TLSNames = append(r.TLSNames, name)
	}
	return r, r.check()
}

func parseNetwork(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	const mappedBits = 96
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network.Masked(), err
}

func isPrintable(text string) bool {
	return len(text) <= maxTextBytes && utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}

func (r rule) check() error {
	switch {
	case (r.CHAPUser == "") != (r.CHAPSecret == ""):
		return badRule("CHAP needs both --chap-user and --chap-secret-file")
	case (r.TargetUser == "") != (r.TargetSecret == ""):
		return badRule("mutual CHAP needs both --target-chap-user and --target-chap-secret-file")
	case r.TargetUser != "" && r.CHAPUser == "":
		return badRule("mutual CHAP needs the initiator's account too: add --chap-user and --chap-secret-file")
	case !isPrintable(r.CHAPUser), !isPrintable(r.CHAPSecret), !isPrintable(r.TargetUser), !isPrintable(r.TargetSecret):
		return badRule("a CHAP user or secret is one line of printable text, of up to %d bytes", maxTextBytes)
	case r.reflects(r):
		return badRule("the target's secret must differ from the initiator's")
	case len(r.TLSNames) > 0 && (len(r.Initiators) > 0 || r.CHAPUser != ""):
		return badRule("--tls-name is for NBD, and --initiator and CHAP are for iSCSI, so no client could match: make two rules")
	case len(r.From)+len(r.Initiators)+len(r.TLSNames) == 0 && r.CHAPUser == "":
		return badRule("say whom it lets in, with --from, --initiator, --chap-user or --tls-name; `--from 0.0.0.0/0 --from ::/0` is everybody")
	}
	return nil
}

// reflects reports whether the target would answer a challenge with a secret
// that lets an initiator in by the other rule.
func (r rule) reflects(other rule) bool {
	return r.TargetSecret != "" && r.TargetSecret == other.CHAPSecret
}

func (r rule) account() disk.Account {
	return disk.Account{User: r.CHAPUser, Secret: r.CHAPSecret, TargetUser: r.TargetUser, TargetSecret: r.TargetSecret}
}

func (r rule) describe() api.Rule {
	terms := api.Terms{Initiators: r.Initiators, TLSNames: r.TLSNames, CHAPUser: r.CHAPUser, TargetUser: r.TargetUser, ReadOnly: r.ReadOnly}
	for _, network := range r.From {
		terms.From = append(terms.From, network.String())
	}
	return api.Rule{Number: r.Number, Terms: terms}
}
