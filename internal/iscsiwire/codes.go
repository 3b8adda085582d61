package iscsiwire

// Function is what a task management or logout request asks for.
type Function uint8

const (
	AbortTask Function = 1 + iota
	AbortTaskSet
	ClearACA
	ClearTaskSet
	LogicalUnitReset
	TargetWarmReset
	TargetColdReset
	TaskReassign
)

const (
	CloseSession Function = iota
	CloseConnection
	RemoveForRecovery
)

// Result is the third byte of a response or a Reject.
type Result uint8

// Of task management.
const (
	Complete            Result = 0
	NoSuchTask          Result = 1
	NoSuchLUN           Result = 2
	CannotReassign      Result = 4
	FunctionUnsupported Result = 5
)

// Of a logout.
const (
	NoSuchConnection    Result = 1
	RecoveryUnsupported Result = 2
)

// Of a Reject.
const (
	DataDigestError    Result = 2
	SNACKRejected      Result = 3
	ProtocolError      Result = 4
	CommandUnsupported Result = 5
	TooManyImmediate   Result = 6
	TaskInProgress     Result = 7
	InvalidField       Result = 9
	OutOfResources     Result = 10
)

// Event is the reason for an Async PDU.
type Event uint8

const (
	SCSIEvent Event = iota
	LogoutWanted
	DroppingConnection
	DroppingSession
	NegotiationWanted
)
