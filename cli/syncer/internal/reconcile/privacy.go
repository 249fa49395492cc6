package reconcile

import (
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
)

// A sync never opens up a file that is on the disk. When the drive's copy is opened up, the row keeps
// the old level as the agreed one, which tells that case from a file that has just been made private.

// PrivacyChange carries privacy across at a path that is otherwise in sync.
type PrivacyChange struct {
	Pair
	Privacy disk.Privacy
	// ToDrive says which side takes it.
	ToDrive bool
}

// privacyChange reports what a path that is in sync needs for its privacy.
func (c *comparer) privacyChange(l *tree.Local, b *tree.Base, r *tree.Remote) (PrivacyChange, bool) {
	here, there := l.Val.Stat.Privacy(), r.Val.Privacy
	wasHere, agreed := b.Val.Local.Stat.Privacy(), b.Val.Remote.Privacy
	toDrive := PrivacyChange{Pair: Pair{l, r}, Privacy: here, ToDrive: true}
	switch {
	case here > there:
		return toDrive, c.driveHasPrivacy && (here > agreed || here > wasHere)
	case here < there && there > agreed:
		return PrivacyChange{Pair: Pair{l, r}, Privacy: there}, true
	default:
		// Only a user who opens up the file itself opens up the drive's copy.
		return toDrive, here < there && here < wasHere
	}
}

// AgreedPrivacy returns the level to store in a path's new row, which replaces old, and whether one side
// has yet to take the other's. fromDrive says that the sync has just given the file its mode.
func AgreedPrivacy(row, old tree.Row, fromDrive bool) (agreed disk.Privacy, pending bool) {
	here, there, hasOld := row.Local.Stat.Privacy(), row.Remote.Privacy, old.Remote != nil
	switch {
	case here < there && !fromDrive && (!hasOld || old.Remote.Privacy < there):
		return here, true
	case here <= there:
		return there, false
	case !hasOld && fromDrive, hasOld && old.Remote.Privacy >= here && old.Local.Stat.Privacy() >= here:
		// It is this device's umask, or the drive's copy has been opened up since.
		return here, false
	default:
		return there, true
	}
}
