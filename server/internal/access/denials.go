package access

import (
	"log/slog"
	"maps"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/ratelog"
)

// repeatAfter is how long the same denial goes unsaid. Initiators retry for ever.
const repeatAfter = time.Minute

// harmlessName is a certificate's name that may go into a command.
var harmlessName = regexp.MustCompile(`^\w[\w .:/@-]{0,254}$`)

// denialLog says why clients were turned away: a burst of lines, then one a second.
type denialLog struct {
	log      *ratelog.Log
	stateDir string

	mu sync.Mutex
	// said has the lines of the last repeatAfter, so the log's rate bounds it.
	said map[string]time.Time
}

func newDenialLog(log *slog.Logger, stateDir string) *denialLog {
	return &denialLog{log: ratelog.New(log, slog.LevelWarn), stateDir: stateDir, said: map[string]time.Time{}}
}

func (l *denialLog) record(c disk.Client, volume, reason string, wanted disk.Account) {
	command, client := l.remedy(c, volume, wanted), "a Unix socket"
	if c.Addr.IsValid() {
		client = c.Addr.String()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.said[command+reason]) < repeatAfter {
		return
	}
	if l.log.Print("turned a client away", slog.String("volume", volume), slog.String("client", client), slog.String("reason", reason), slog.String("allow", command)) {
		maps.DeleteFunc(l.said, func(_ string, at time.Time) bool { return time.Since(at) >= repeatAfter })
		l.said[command+reason] = time.Now()
	}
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
