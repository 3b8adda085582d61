package access

import (
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/server/internal/disk"
)

const (
	// repeatAfter is how long the same denial goes unsaid. Initiators retry for ever.
	repeatAfter = time.Minute
	denialBurst = 10
)

// harmlessName is a certificate's name that may go into a command.
var harmlessName = regexp.MustCompile(`^\w[\w .:/@-]{0,254}$`)

// denialLog says why clients were turned away: a burst of lines, then one a second.
type denialLog struct {
	log      *slog.Logger
	stateDir string

	mu      sync.Mutex
	limiter *rate.Limiter
	// said has the lines of the last repeatAfter, so the limiter bounds it.
	said    map[string]time.Time
	omitted int
}

func newDenialLog(log *slog.Logger, stateDir string) *denialLog {
	return &denialLog{log: log, stateDir: stateDir, limiter: rate.NewLimiter(rate.Every(time.Second), denialBurst), said: map[string]time.Time{}}
}

func (l *denialLog) record(c disk.Client, volume, reason string, wanted disk.Account) {
	command := l.remedy(c, volume, wanted)
	omitted, due := l.due(command + reason)
	if !due {
		return
	}
	client := "a Unix socket"
	if c.Addr.IsValid() {
		client = c.Addr.String()
	}
	log := l.log
	if omitted > 0 {
		log = log.With("omitted", omitted)
	}
	log.Warn("turned a client away", "volume", volume, "client", client, "reason", reason, "allow", command)
}

func (l *denialLog) due(line string) (omitted int, due bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.Sub(l.said[line]) < repeatAfter {
		return 0, false
	}
	if !l.limiter.Allow() {
		l.omitted++
		return 0, false
	}
	for old, at := range l.said {
		if now.Sub(at) >= repeatAfter {
			delete(l.said, old)
		}
	}
	l.said[line] = now
	omitted, l.omitted = l.omitted, 0
	return omitted, true
}

// remedy is the command that lets this client in, and as few others as can be.
// A name that the client chose is left out unless it is plain.
func (l *denialLog) remedy(c disk.Client, volume string, wanted disk.Account) string {
	from := loopback
	if c.Addr.IsValid() {
		from = plain(c.Addr)
	}
	command := "slabd volume allow " + volume + " --from " + from.String()
	if name := strings.ToLower(c.Initiator); initiatorSyntax.MatchString(name) && len(name) == len(c.Initiator) {
		command += " --initiator " + name
	}
	if len(c.CertificateNames) > 0 && harmlessName.MatchString(c.CertificateNames[0]) {
		command += " --tls-name " + shell.Word(c.CertificateNames[0])
	}
	if wanted.User != "" {
		command += " --chap-user " + shell.Word(wanted.User) + " --chap-secret-file FILE"
	}
	if wanted.TargetUser != "" {
		command += " --target-chap-user " + shell.Word(wanted.TargetUser) + " --target-chap-secret-file TARGET_FILE"
	}
	return command + " --dir " + shell.Word(l.stateDir)
}
