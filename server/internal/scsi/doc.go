// Package scsi makes a volume a SCSI disk, as SPC-4 and SBC-3 describe one. It
// knows no transport.
//
// # Model
//
// A unit is what all clients of one volume share: reservations and mode pages.
// A Nexus is one initiator port's path to a unit, as LUN 0, and has its own unit
// attentions. A fence is the path of a client that speaks no SCSI, and so can
// never register. Both are members of the unit.
//
// A transport passes each command to Nexus.Start, which decodes and checks it
// and says what data it moves. Command.Try then finishes it if that needs no
// waiting, and Command.Run otherwise. The transport owns all the memory, and
// orders the commands. Reads and writes do not allocate.
//
// # Fencing
//
// Each member carries the level to which reservations bar it, so that a command
// checks one word. A change to the volume counts as under way from before that
// check to its end. Whatever bars a member, or aborts its commands, first
// publishes that, then fails the changes that wait for a rate limit, and waits
// for the others under way, holding up no new one. So once it has returned,
// nothing that it shut out can write, and it has waited for no member that it
// left alone. Commands aborted by another nexus end with TASK ABORTED when their
// data has come, so nobody waits for a stalled initiator.
//
// # Locks
//
// Nexus.using, unit.changing, Units.mu, unit.mu. Only the first two are held
// across calls that may wait for a volume.
package scsi
