package iscsiwire

// Stage is a part of a login.
type Stage uint8

const (
	Security    Stage = 0
	Operational Stage = 1
	FullFeature Stage = 3
)

// DefaultSegmentBytes bounds the data of a PDU during login, and afterwards
// unless its receiver has declared otherwise.
const DefaultSegmentBytes = 8192

// LoginStatus is a status class and its detail.
type LoginStatus uint16

const (
	LoginSucceeded       LoginStatus = 0x0000
	MovedTemporarily     LoginStatus = 0x0101
	MovedPermanently     LoginStatus = 0x0102
	InitiatorError       LoginStatus = 0x0200
	AuthenticationFailed LoginStatus = 0x0201
	NotAuthorized        LoginStatus = 0x0202
	TargetNotFound       LoginStatus = 0x0203
	VersionUnsupported   LoginStatus = 0x0205
	TooManyConnections   LoginStatus = 0x0206
	MissingParameter     LoginStatus = 0x0207
	SessionUnsupported   LoginStatus = 0x0209
	NoSuchSession        LoginStatus = 0x020a
	InvalidDuringLogin   LoginStatus = 0x020b
	ServiceUnavailable   LoginStatus = 0x0301
	TargetOutOfResources LoginStatus = 0x0302
)

// ISID is the initiator's part of a session's identity.
type ISID [6]byte

// StageFlags returns the flags that name the current stage and the next.
func StageFlags(current, next Stage) Flags { return Flags(current<<2 | next) }

func (h *Header) Stages() (current, next Stage) { return Stage(h[1] >> 2 & 3), Stage(h[1] & 3) }
func (h *Header) LowestVersion() uint8          { return h[3] }
func (h *Header) ISID() ISID                    { return ISID(h[8:]) }
func (h *Header) TSIH() uint16                  { return be.Uint16(h[14:]) }
func (h *Header) CID() uint16                   { return be.Uint16(h[20:]) }
func (h *Header) LoginStatus() LoginStatus      { return LoginStatus(be.Uint16(h[36:])) }
func (h *Header) SetLoginStatus(s LoginStatus)  { be.PutUint16(h[36:], uint16(s)) }

func (h *Header) SetSession(isid ISID, tsih uint16) {
	copy(h[8:], isid[:])
	be.PutUint16(h[14:], tsih)
}
