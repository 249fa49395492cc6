package history

import (
	"context"
	"fmt"
	"path"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Search ranks the owner's directories that hold the words. Those with the last
// word in their own name come before those that only lie under such a name.
// Within each group the score is the number of visits, weighted by the age of
// the last.
func (s *Service) Search(ctx context.Context, r SearchRequest) (Matches, error) {
	limit, err := checkCount("query.limit", r.Limit, defaultLimit)
	if err != nil {
		return Matches{}, err
	}
	if joined := strings.Join(r.Words, ""); len(r.Words) > maxWords || len(joined) > MaxPathBytes || strings.Contains(joined, "\x00") {
		return Matches{}, api.Invalid("query.word", "use up to %d words and %d bytes, with no zero byte", maxWords, MaxPathBytes)
	}
	literal := strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")
	pattern, name := "*", ""
	for _, word := range r.Words {
		pattern, name = pattern+literal.Replace(fold(word))+"*", path.Base(fold(word))
	}
	// Trimming every character but the slash from the right leaves the parent. A
	// slash is added so that "api/" finds the directory as well as its children.
	rows, err := database.Query(ctx, s.db, database.Stmt(`
		SELECT path, visits, last_visited_at FROM directories WHERE owner = ?1 AND folded || '/' GLOB ?2
		ORDER BY instr(substr(folded, length(rtrim(folded, replace(folded, '/', ''))) + 1), ?3) > 0 DESC,
			visits * CASE WHEN ?4 - last_visited_at < 3600000 THEN 16 WHEN ?4 - last_visited_at < 86400000 THEN 8
				WHEN ?4 - last_visited_at < 604800000 THEN 2 ELSE 1 END DESC,
			last_visited_at DESC, path
		LIMIT ?5`, api.Owner(ctx), pattern, name, s.now().UnixMilli(), limit))
	if err != nil {
		return Matches{}, fmt.Errorf("search history: %w", err)
	}
	matches := make([]Match, len(rows))
	for i, row := range rows {
		matches[i] = Match{Location: Locate(row.Text(0)), Visits: row.Int(1), VisitedAt: time.UnixMilli(row.Int(2)).UTC()}
	}
	return Matches{Matches: matches}, nil
}

// fold is the form in which paths and words are compared. SQLite's own lower()
// knows only ASCII, and macOS spells accents apart from their letters.
func fold(text string) string {
	return norm.NFC.String(strings.ToLower(strings.ToValidUTF8(text, "\uFFFD")))
}
