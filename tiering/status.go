package tiering

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// AccountState is an account's state in a word.
type AccountState string

// The states. Only an online account is given new objects.
const (
	accountOnline   AccountState = "online"
	accountFull     AccountState = "full"
	Offline         AccountState = "offline"
	accountRemoving AccountState = "removing"
)

// Status is the state of the Cloud at one moment.
type Status struct {
	// Accounts are best first.
	Accounts []AccountStatus
	// LastBackup is when the newest backup that is kept was taken, or zero.
	LastBackup time.Time
	Schedule   Schedule
	// Warnings include each account's Problem.
	Warnings []string
}

// AccountStatus is the state of an account.
type AccountStatus struct {
	Name string
	Settings
	State AccountState
	// Problem is why it is offline or full.
	Problem string
	// StoredBytes is the length of the objects that the pool knows, borrowed
	// ones too, and GarbageBytes the part of it that is dead.
	StoredBytes, GarbageBytes int64
	Objects                   int
	// Backups counts this pool's that are kept, and Pins those that it has restored from and still reads.
	Backups, Pins int
	Requests      Requests
}

// Requests are counted from the server's start, retries included.
type Requests struct {
	Gets, Puts, Lists, Deletes, Errors int64
	SentBytes, ReceivedBytes           int64
}

// Status makes no request.
func (c *Cloud) Status() Status {
	n := c.note.Load()
	s := Status{Schedule: n.Schedule}
	for _, r := range n.Accounts {
		a := r.live
		status := AccountStatus{Name: r.Name, Settings: r.Settings, State: accountOnline, Pins: len(r.Loans), Requests: Requests(a.home.Store.Counts())}
		status.StoredBytes, status.GarbageBytes, status.Objects = c.pool.AccountBytes(r.Number)
		for _, b := range r.Backups {
			if taken := time.Unix(b.Taken, 0); b.kept() {
				if status.Backups++; taken.After(s.LastBackup) {
					s.LastBackup = taken
				}
			}
		}
		problem := a.fault()
		if problem != nil {
			status.State = Offline
		} else if r.Removing {
			status.State = accountRemoving
		} else if err := a.take(0); errors.Is(err, syscall.ENOSPC) {
			status.State, problem = accountFull, errors.Unwrap(err)
		}
		if problem != nil {
			status.Problem = problem.Error()
		}
		for _, warning := range append(a.warnings(), problem) {
			if warning != nil {
				s.Warnings = append(s.Warnings, about(r.Name, warning).Error())
			}
		}
		s.Accounts = append(s.Accounts, status)
	}
	if err := c.scheduleFailure.get(); err != nil {
		s.Warnings = append(s.Warnings, fmt.Sprint("the last scheduled backup failed: ", err))
	}
	return s
}

func (a *account) warnings() (warnings []error) {
	if a.shared.Load() {
		warnings = append(warnings, errShared)
	}
	if a.record().KeyUnsent {
		warnings = append(warnings, errors.New("its bucket is still under the previous key: keep that until this warning has gone"))
	}
	if a.fault() == nil {
		warnings = append(warnings, a.keyWarning.get(), a.upkeepFailure.get())
	}
	return warnings
}
