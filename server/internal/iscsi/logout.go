package iscsi

import (
	"errors"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// logOut answers once the session's commands and its RESERVE are gone.
func (c *conn) logOut() (err error) {
	h := iscsiwire.NewHeader(iscsiwire.LogoutResponse, iscsiwire.Final, c.head.Get(iscsiwire.TaskTag))
	switch reason := c.head.Function(); {
	case reason > iscsiwire.RemoveForRecovery:
		c.refuse(iscsiwire.InvalidField)
		return nil
	case reason == iscsiwire.RemoveForRecovery:
		h.SetResult(iscsiwire.RecoveryUnsupported)
	case reason == iscsiwire.CloseConnection && c.head.CID() != c.cid:
		h.SetResult(iscsiwire.NoSuchConnection)
	default:
		c.finishTasks()
		if c.nexus != nil {
			_ = c.nexus.Close() // client.detach gets the same result
		}
		err = errLoggedOut
	}
	c.answer(&h, nil)
	return err
}

// errLoggedOut ends a session at the initiator's wish.
var errLoggedOut = errors.New("the initiator logged out")
