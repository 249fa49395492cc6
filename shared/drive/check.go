package drive

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"tidemark/shared/database"
)

// CheckRequest takes a check of all the caller's drives some steps further.
type CheckRequest struct {
	Cursor    string  `json:"cursor,omitempty" doc:"The next of the last answer, or absent to begin."`
	ReadShare float64 `json:"read_share,omitempty" minimum:"0" maximum:"1" doc:"How many of the packs to read, from 0 to 1. The others are only looked for."`
	Repair    bool    `json:"repair,omitempty" doc:"Make the counts of uses right, and look for lost blocks in the caller's other packs."`
}

// CheckTally is what some steps of a check have done.
type CheckTally struct {
	Files          int64 `json:"files"`
	Versions       int64 `json:"versions"`
	Packs          int64 `json:"packs"`
	PacksRead      int64 `json:"packs_read"`
	BytesRead      int64 `json:"bytes_read"`
	PacksRewritten int64 `json:"packs_rewritten" doc:"Damaged outside their live blocks, and now replaced."`
	ExportsDamaged int64 `json:"exports_damaged" doc:"Missing or damaged parts of the export, which the next cleanup writes again."`
	WrongCounts    int64 `json:"wrong_counts" doc:"Blocks and lists whose count of uses was wrong. With repair they have been corrected."`
	Overcounts     int64 `json:"overcounts" doc:"Those of the wrong counts that were too high, as when the database has lost files."`
	BlocksFound    int64 `json:"blocks_found" doc:"Lost blocks that a repair has found in another pack."`
}

// Add adds another's figures.
func (t *CheckTally) Add(other CheckTally) {
	t.Files, t.Versions, t.Packs = t.Files+other.Files, t.Versions+other.Versions, t.Packs+other.Packs
	t.PacksRead, t.BytesRead, t.PacksRewritten = t.PacksRead+other.PacksRead, t.BytesRead+other.BytesRead, t.PacksRewritten+other.PacksRewritten
	t.Overcounts += other.Overcounts
	t.ExportsDamaged, t.WrongCounts, t.BlocksFound = t.ExportsDamaged+other.ExportsDamaged, t.WrongCounts+other.WrongCounts, t.BlocksFound+other.BlocksFound
}

// CheckProgress answers a CheckRequest.
type CheckProgress struct {
	CheckTally
	Next    string   `json:"next,omitempty" doc:"Absent once the check is over."`
	DriveID string   `json:"drive_id,omitempty" doc:"The drive of damaged and folders."`
	Damaged []Damage `json:"damaged,omitempty"`
	Folders []Item   `json:"folders,omitempty" doc:"The last state of each folder above the damaged ones."`
}

// Damage is a state that cannot be read, or is in danger.
type Damage struct {
	Version
	Lost bool `json:"lost,omitempty" doc:"Its bytes are missing or damaged in the store. Otherwise the database is wrong about it."`
}

// The phases of a check, in order. Those that find blocks lost, or find them again, come before the one that
// names the files.
const (
	phasePacks = iota
	phaseExports
	phaseResetCounts
	phaseCompareBlocks
	phaseCompareLists
	phaseClearCounts
	phaseSalvage
	phaseStates
	phaseDone
)

// checkCursor is all that a check carries from one request to the next.
type checkCursor struct {
	Phase int `json:"phase"`
	// Key is the last pack, segment or hash done, and Place the last state.
	Key   string `json:"key,omitempty"`
	Place place  `json:"place,omitzero"`
	// Due rises by the share to read with each pack, and one is read when it reaches 1.
	Due float64 `json:"due,omitempty"`
	// Recount names this check's recount, and Wrong says that the present phases have found the index wrong.
	Recount string `json:"recount,omitempty"`
	Wrong   bool   `json:"wrong,omitempty"`
	// Disowned says that a repair has made the devices merge.
	Disowned bool `json:"disowned,omitempty"`
}

// checking is one request's part of a check.
type checking struct {
	*Service
	owner    string
	request  CheckRequest
	at       checkCursor
	progress CheckProgress
}

func (k *checking) nextPhase() { k.at.Phase, k.at.Key = k.at.Phase+1, "" }

func (s *Service) check(ctx context.Context, c caller, req CheckRequest) (CheckProgress, error) {
	// A step takes a few seconds at most, so this ends well within a request's limit.
	const budget = 8 * time.Second
	k := &checking{Service: s, owner: c.owner, request: req}
	if err := k.begin(ctx); err != nil {
		return CheckProgress{}, err
	}
	steps := [phaseDone]func(context.Context) error{
		k.checkPacks, k.checkExports, k.resetCounts, k.compareBlocks, k.compareLists, k.clearCounts, k.salvage, k.checkStates,
	}
	for start := time.Now(); k.at.Phase < phaseDone; {
		if err := steps[k.at.Phase](ctx); err != nil {
			return CheckProgress{}, err
		}
		if k.at.Phase < phaseDone && (len(k.progress.Damaged) > 0 || time.Since(start) > budget) {
			text, _ := json.Marshal(k.at) // Strings and finite numbers always encode.
			k.progress.Next = base64.RawURLEncoding.EncodeToString(text)
			break
		}
	}
	return k.progress, nil
}

func (k *checking) begin(ctx context.Context) error {
	if k.request.Cursor != "" {
		text, err := base64.RawURLEncoding.DecodeString(k.request.Cursor)
		if err != nil || json.Unmarshal(text, &k.at) != nil || k.at.Phase < 0 || k.at.Phase >= phaseDone {
			return invalid("cursor", errors.New("it is the next of the last answer"))
		}
		return nil
	}
	// Each check reads other packs, and one at least.
	packs, err := database.Query(ctx, k.db, database.Stmt("SELECT count(*) FROM drive_pack WHERE owner = ? AND state = 'live'", k.owner))
	if k.request.ReadShare > 0 {
		k.at.Due = 1 - (1-rand.Float64())*min(1, k.request.ReadShare*float64(packs.First().Int(0)))
	}
	return err
}

func (k *checking) checkPacks(ctx context.Context) error {
	const most, mostRead = 256, 4
	rows, err := database.Query(ctx, k.db, database.Stmt(
		"SELECT "+packColumns+" FROM drive_pack WHERE owner = ? AND state = 'live' AND id > ? ORDER BY id LIMIT ?", k.owner, k.at.Key, most))
	if err != nil {
		return fmt.Errorf("list packs: %w", err)
	} else if len(rows) == 0 {
		k.nextPhase()
		return nil
	}
	var packs []packToCheck
	for reading := 0; len(packs) < len(rows) && reading < mostRead; {
		p := packOf(rows[len(packs)])
		k.at.Due += k.request.ReadShare
		if k.at.Due >= 1 {
			p.read, k.at.Due = true, k.at.Due-1
		}
		if p.read {
			reading++
		}
		packs, k.at.Key = append(packs, p), p.id
	}
	tally, err := k.examinePacks(ctx, packs)
	k.progress.Add(tally)
	return err
}

func (k *checking) checkExports(ctx context.Context) error {
	read, limit := k.request.ReadShare == 1, 200
	if read {
		limit = 16
	}
	last, unsound, err := k.checkSegments(ctx, database.Stmt(`SELECT key, size FROM drive_segment
		WHERE drive_id IN (SELECT id FROM drive WHERE owner = ? UNION ALL SELECT '') AND +key > ? ORDER BY +key`, k.owner, k.at.Key), limit, read)
	k.progress.ExportsDamaged += int64(unsound)
	k.at.Key = last
	if last == "" {
		k.nextPhase()
	}
	return err
}

// checkStates names what is damaged in the next span.
func (k *checking) checkStates(ctx context.Context) error {
	page, ok, err := k.spanAfter(ctx, k.owner, k.at.Place)
	if err != nil {
		return err
	} else if !ok {
		k.nextPhase()
		return k.settleDoubt(ctx, "uses")
	}
	// A present item that is in no folder cannot be reached by any path.
	const homeless = `NOT deleted AND parent_id <> 'root' AND (SELECT removal = 0 FROM drive WHERE id = drive_item.drive_id) AND NOT EXISTS (
		SELECT 1 FROM drive_item up WHERE up.drive_id = drive_item.drive_id AND up.id = drive_item.parent_id AND up.type = 'folder')`
	const fault = "(SELECT fault FROM faults WHERE content = hash AND type = 'file')"
	results, err := k.db.Read(ctx,
		database.Stmt("SELECT (SELECT count(*) ? AND type = 'file'), (SELECT count(*) ? AND type = 'file')", page.rows("drive_item"), page.rows("drive_version")),
		database.Stmt(`WITH faults AS MATERIALIZED (?1)
			SELECT `+presentColumns+", coalesce("+fault+", ?4) ?2 AND ((hash IN (SELECT content FROM faults) AND type = 'file') OR ("+homeless+`))
			UNION ALL SELECT `+pastColumns+", "+fault+" ?3 AND hash IN (SELECT content FROM faults) AND type = 'file'",
			faultsIn(page), page.rows("drive_item"), page.rows("drive_version"), faultIndex))
	if err != nil {
		return fmt.Errorf("check files: %w", err)
	}
	k.at.Place = page.end()
	k.progress.Add(CheckTally{Files: results[0][0].Int(0), Versions: results[0][0].Int(1)})
	var parents []string
	for _, row := range results[1] {
		damage := Damage{Version: readVersion(row.Text(0)), Lost: row.Int(1) == faultLost}
		k.progress.Damaged, parents = append(k.progress.Damaged, damage), append(parents, damage.ParentID)
		k.at.Wrong = k.at.Wrong || !damage.Lost
	}
	if len(parents) > 0 {
		k.progress.DriveID = page.driveID
		k.progress.Folders, err = k.foldersAbove(ctx, page.driveID, parents)
	}
	return err
}

// settleDoubt stores whether the phases that have just ended found the index wrong.
func (k *checking) settleDoubt(ctx context.Context, kind string) error {
	statement := database.Stmt("DELETE FROM drive_doubt WHERE owner = ? AND kind = ?", k.owner, kind)
	if k.at.Wrong {
		statement = noteDoubt(k.owner, kind)
	}
	k.at.Wrong = false
	_, err := database.Repeat(ctx, k.db, statement)
	return err
}

// foldersAbove returns the last state of some folders, and of those above them.
func (s *Service) foldersAbove(ctx context.Context, driveID string, ids []string) (folders []Item, err error) {
	last := func(column string) string {
		return "coalesce((SELECT " + column + " FROM drive_item WHERE drive_id = ?1 AND id = folder AND NOT deleted), (SELECT " + column +
			" FROM drive_version INDEXED BY idx_drive_version_id WHERE drive_id = ?1 AND id = folder ORDER BY rowid DESC LIMIT 1))"
	}
	rows, err := database.Query(ctx, s.db, database.Stmt(`WITH RECURSIVE above (folder) AS (
			SELECT value FROM json_each(?2) UNION SELECT `+last("parent_id")+` FROM above WHERE folder IS NOT NULL)
		SELECT `+last(itemColumns)+" FROM above LIMIT 10000", driveID, database.JSON{Value: ids}))
	if err != nil {
		return nil, fmt.Errorf("name folders: %w", err)
	}
	for _, row := range rows {
		if !row.IsNull(0) {
			folders = append(folders, readItem(row.Text(0)))
		}
	}
	return folders, nil
}
