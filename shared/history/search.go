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

// Search ranks the owner's directories that hold the words. A closer match always
// comes first: the last word is the whole path, then the directory's own name,
// then a part of that name; next counts how many words are whole names in the
// path. Among equals the score is the number of visits, weighted by the age of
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
	// A lone number in ORDER BY would name a column.
	pattern, last, name, wholeNames := "*", "", "", database.Stmt("0 + 0")
	for _, word := range r.Words {
		pattern, last, name = pattern+literal.Replace(fold(word))+"*", word, path.Base(fold(word))
		wholeNames = database.Stmt("? + (instr(folded || '/', ?) > 0)", wholeNames, "/"+strings.Trim(fold(word), "/")+"/")
	}
	// Trimming every character but the slash from the right leaves the parent.
	ownName := database.Stmt("substr(folded, length(rtrim(folded, replace(folded, '/', ''))) + 1)")
	// A slash is added so that "api/" finds the directory as well as its children.
	rows, err := database.Query(ctx, s.db, database.Stmt(`
		SELECT path, visits, last_visited_at FROM directories WHERE owner = ?1 AND folded || '/' GLOB ?2
		ORDER BY path = ?6 DESC, ?7 = ?3 DESC, instr(?7, ?3) > 0 DESC, ?8 DESC,
			visits * CASE WHEN ?4 - last_visited_at < 3600000 THEN 16 WHEN ?4 - last_visited_at < 86400000 THEN 8
				WHEN ?4 - last_visited_at < 604800000 THEN 2 ELSE 1 END DESC,
			last_visited_at DESC, path
		LIMIT ?5`, api.Owner(ctx), pattern, name, s.now().UnixMilli(), limit, []byte(path.Clean(last)), ownName, wholeNames))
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
