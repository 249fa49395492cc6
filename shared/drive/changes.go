package drive

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/record"
	"tidemark/shared/syncplan"
)

// stage checks each change by itself, and returns them as rows for drive_staged. field names them in the request.
func stage(field string, changes []Change) (string, error) {
	if len(changes) == 0 {
		return "", invalid(field, errors.New("there are none"))
	}
	if len(changes) > MaxPageItems {
		return "", tooMany(field, MaxPageItems)
	}
	var w record.Writer
	seen, lists, blocks := make(map[string]bool, len(changes)), map[string]bool{}, 0
	for i := range changes {
		c := &changes[i]
		if blocks += len(c.Blocks); blocks > maxPageBlocks {
			return "", tooMany("blocks", maxPageBlocks)
		}
		err := c.check()
		if err == nil && seen[c.ID] {
			err = errors.New("the item is changed twice")
		}
		if err != nil {
			return "", invalid(fmt.Sprintf("%s[%d]", field, i), err)
		}
		seen[c.ID] = true
		bringsList := IsList(c.Hash) && !lists[c.Hash]
		if bringsList {
			lists[c.Hash] = true
		}
		var list []byte
		if bringsList && len(c.Blocks) > 0 {
			list, _ = json.Marshal(c.Blocks) // Strings and integers always encode.
		}
		w.Row().Text(c.ID, c.IfMatch, c.ParentID, c.Name, norm.NFC.String(c.Name), string(c.Type), c.Hash, c.Target).
			Int(c.Size, record.Nanos(c.Mtime), c.Source).Bool(c.Executable).Bool(c.Delete).Bool(bringsList).
			Text(string(c.Privacy), encodeMark(c.Conflict), c.Sealed, string(c.Deletion), string(list))
	}
	if rows := w.String(); len(rows) <= maxStagedBytes {
		return rows, nil
	}
	return "", tooMany("bytes of changes", maxStagedBytes)
}

// maxStagedBytes is under the 5 MB that libSQL allows one value.
const maxStagedBytes = 4_500_000

func (c *Change) check() error {
	if !isID(c.ID) {
		return errors.New("an id is 24 random lower-case hex digits")
	}
	if c.Deletion != "" && c.Deletion != Alone && c.Deletion != WithFolder {
		return errors.New("deletion is alone, with_folder or absent")
	}
	if c.Delete {
		if c.IfMatch == "" || c.Entry != (Entry{ID: c.ID}) || c.Blocks != nil || c.Source != 0 {
			return errors.New("a delete has id and if_match, and nothing else but its deletion")
		}
		return nil
	}
	if c.ParentID != RootID && !isID(c.ParentID) {
		return errors.New("parent_id is root, or a folder's id")
	}
	if err := CheckName(c.Name); err != nil {
		return err
	}
	if c.Sealed != "" {
		return c.checkSealed()
	}
	if !isStorableTime(c.Mtime) {
		return errors.New("mtime is not between 1970 and 2200")
	}
	if err := c.checkMarks(); err != nil {
		return err
	}
	bare := c.Size == 0 && !c.Executable && len(c.Blocks) == 0 && c.Source == 0
	switch c.Type {
	case syncplan.Folder:
		if !bare || c.Hash != "" || c.Target != "" {
			return errors.New("a folder has no content")
		}
		return nil
	case syncplan.Symlink:
		if !bare || c.Hash != BlockHash([]byte(c.Target)) {
			return errors.New("a symlink has a target and its SHA-256, and no other content")
		}
		return CheckTarget(c.Target)
	case syncplan.File:
		return c.checkContent()
	default:
		return errType
	}
}

func isStorableTime(t time.Time) bool {
	return t.IsZero() || (!t.Before(time.Unix(0, 0)) && t.Year() <= 2200)
}

func (c *Change) checkContent() error {
	if c.Target != "" {
		return errors.New("a file has no target")
	}
	blocks, err := c.checkBlocks()
	if err != nil || c.Source != 0 {
		return err // The commit compares hash and size with the source's.
	}
	size := int64(0)
	for _, b := range blocks {
		size += b.Length
	}
	if size != c.Size || ContentHash(blocks) != c.Hash {
		return errors.New("hash and size are not those of the blocks")
	}
	return nil
}

// checkBlocks returns the blocks that a change names, however many.
func (c *Change) checkBlocks() ([]Block, error) {
	blocks := c.content(c.Blocks)
	switch {
	case !IsList(c.Hash) && (len(c.Blocks) > 0 || c.Source != 0):
		return nil, errors.New("blocks and source are only for a file of several blocks")
	case IsList(c.Hash) && (len(blocks) == 0) == (c.Source == 0):
		return nil, errors.New("a file of several blocks needs either blocks or source")
	}
	for _, b := range blocks {
		if err := b.check(); err != nil {
			return nil, err
		}
	}
	return blocks, nil
}

// content returns the entry's blocks, given their list if it has several.
func (e Entry) content(list []Block) []Block {
	if e.Size != 0 && !IsList(e.Hash) {
		return []Block{{Hash: e.Hash, Length: e.Size}}
	}
	return list
}
