package drive

import (
	"context"
	"slices"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// FeaturesHeader lists, with commas, the features that a client can handle. The server lists its own in
// [Delta.Features].
const FeaturesHeader = "Tidemark-Features"

const (
	// FeatureCodecs is compressed blocks. A client without it is given their plain bytes.
	FeatureCodecs = "codecs"
	// FeatureChunks is files cut by their content. A client with it knows equal content that is cut in
	// two ways. The server leaves it out on a drive that a client without it has used lately.
	FeatureChunks = "chunks"
	// FeatureEncryption is encrypted drives, which a client without it is refused.
	FeatureEncryption = "encryption"
	// FeatureCare is all that keeps, checks, purges and manages. A client without it is not shown kept versions.
	FeatureCare = "care"
)

// fixedCutsLife is how long files are cut at 4 MiB for the sake of a client without [FeatureChunks].
const fixedCutsLife = 30 * 24 * time.Hour

// caller is who makes a request, and what their client can handle.
type caller struct {
	owner    string
	features []string
	// deviceID is empty unless the request is a named device's delta.
	deviceID, deviceName string
}

func newCaller(ctx context.Context, features string) caller {
	return caller{owner: api.Owner(ctx), features: strings.Fields(strings.ReplaceAll(features, ",", " "))}
}

func (c caller) knows(feature string) bool { return slices.Contains(c.features, feature) }

// features returns what a client may use on a drive.
func (s *Service) features(h head) []string {
	features := []string{FeatureMarks, FeatureCodecs, FeatureEncryption, FeatureCare}
	if s.now().Sub(h.fixedCutsAt) > fixedCutsLife {
		features = append(features, FeatureChunks)
	}
	return features
}

// noteSync is called for a request that is part of a sync, and not a mere look. It notes, once a day,
// that the client can only cut files at 4 MiB. To such a client a file that is cut otherwise seems edited.
func (s *Service) noteSync(ctx context.Context, c caller, driveID string, fixedCutsAt time.Time) {
	if c.knows(FeatureChunks) || s.now().Sub(fixedCutsAt) < 24*time.Hour {
		return
	}
	// A database that cannot be written must still let files be fetched. The next request tries again.
	_, _ = database.Repeat(ctx, s.db, database.Stmt("UPDATE drive SET fixed_cuts_at = ? WHERE id = ?", s.now().UnixNano(), driveID))
}
