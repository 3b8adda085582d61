package address

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// The keys of a URL's query.
const (
	socket = "socket"

	tlsDirectory = "tls-certificates"
	tlsCA        = "tls-ca-file"
	tlsCert      = "tls-cert-file"
	tlsKey       = "tls-key-file"
	tlsHostname  = "tls-hostname"
	tlsVerify    = "tls-verify-peer"
	tlsType      = "tls-type"

	initiator    = "initiator"
	chapUser     = "chap-user"
	chapSecret   = "chap-secret-file"
	mutualUser   = "mutual-chap-user"
	mutualSecret = "mutual-chap-secret-file"
)

// needs says which options make no sense without another.
var needs = [][2]string{
	{tlsCert, tlsKey}, {tlsKey, tlsCert},
	{chapUser, chapSecret}, {chapSecret, chapUser},
	{mutualUser, mutualSecret}, {mutualSecret, mutualUser}, {mutualUser, chapUser},
}

func (a *Address) allowed() (keys []string) {
	if a.Kind == ISCSI {
		return []string{initiator, chapUser, chapSecret, mutualUser, mutualSecret}
	}
	if a.Network == "unix" {
		keys = []string{socket}
	}
	if a.TLS {
		keys = append(keys, tlsDirectory, tlsCA, tlsCert, tlsKey, tlsHostname, tlsVerify, tlsType)
	}
	return keys
}

// parseOptions returns the query with its paths made absolute. Unlike in a form, + is no space.
func (a *Address) parseOptions(query string) (string, error) {
	a.options = map[string]string{}
	pairs := strings.FieldsFunc(query, func(r rune) bool { return r == '&' })
	for i, pair := range pairs {
		key, escaped, _ := strings.Cut(pair, "=")
		value, err := url.PathUnescape(escaped)
		isPath := key == socket || key == tlsDirectory || strings.HasSuffix(key, "-file")
		switch {
		case !slices.Contains(a.allowed(), key):
			return "", a.unknownOption(key)
		case err != nil || value == "" || strings.Contains(value[1:], "\x00") || value[0] == 0 && key != socket:
			return "", fmt.Errorf("the option %s needs a value, with %%XX for a special character", key)
		case a.options[key] != "":
			return "", fmt.Errorf("the option %s is given twice", key)
		case isPath && value[0] != 0 && !filepath.IsAbs(value):
			if value, err = filepath.Abs(value); err != nil {
				return "", err
			}
			pairs[i] = key + "=" + strings.NewReplacer("%2F", "/", "&", "%26").Replace(url.PathEscape(value))
		}
		a.options[key] = value
	}
	return strings.Join(pairs, "&"), a.checkOptions()
}

func (a *Address) unknownOption(key string) error {
	switch {
	case a.Kind == NBD && !a.TLS && strings.HasPrefix(key, "tls-"):
		return errors.New("TLS options need nbds:// or nbds+unix://")
	case a.allowed() == nil:
		return fmt.Errorf("there is no option %.30q: it takes none", key)
	}
	return fmt.Errorf("there is no option %.30q: choose from %s", key, strings.Join(a.allowed(), ", "))
}

func (a *Address) checkOptions() error {
	o := a.options
	for _, pair := range needs {
		if o[pair[0]] != "" && o[pair[1]] == "" {
			return fmt.Errorf("the option %s needs %s too", pair[0], pair[1])
		}
	}
	_, goodName := iscsiwire.ParseName(o[initiator])
	switch {
	case o[initiator] != "" && !goodName:
		return fmt.Errorf("%s is a name such as iqn.2026-12.com.example:host", initiator)
	case !slices.Contains([]string{"", "x509"}, o[tlsType]):
		return fmt.Errorf("%s can only be x509", tlsType)
	case !slices.Contains([]string{"", "0", "1"}, o[tlsVerify]):
		return fmt.Errorf("%s is 0 or 1", tlsVerify)
	case a.TLS && a.Network == "unix" && o[tlsHostname] == "" && o[tlsVerify] != "0":
		return fmt.Errorf("TLS on a Unix socket needs %s, the name in the server's certificate", tlsHostname)
	}
	return nil
}
