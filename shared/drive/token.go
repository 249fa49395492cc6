package drive

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// deltaToken is a place in one drive's change sequence.
type deltaToken struct {
	driveID string
	after   int64
	// floor is where the sequence stood when a full listing began. The device never saw the items
	// deleted up to there, so it needs no tombstone for them.
	floor int64
}

func (t deltaToken) String() string {
	return fmt.Sprintf("1.%s.%d.%d", t.driveID, t.after, max(t.floor, t.after))
}

var errBadToken = errors.New("not a delta token of this drive")

func parseToken(text, driveID string) (deltaToken, error) {
	parts := strings.SplitN(text, ".", 4)
	if len(parts) != 4 {
		return deltaToken{}, errBadToken
	}
	after, afterErr := strconv.ParseInt(parts[2], 10, 64)
	floor, floorErr := strconv.ParseInt(parts[3], 10, 64)
	t := deltaToken{driveID: driveID, after: after, floor: floor}
	if afterErr != nil || floorErr != nil || after < 0 || t.String() != text {
		return deltaToken{}, errBadToken
	}
	return t, nil
}
