package tree

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// apply takes changes as "ID PARENT NAME", or a lone ID for a delete. A name with a dot is a file's.
func apply(d *Drive, changes ...string) error {
	var items []drive.Item
	for _, change := range changes {
		words := strings.Fields(change)
		item := drive.Item{Entry: drive.Entry{ID: words[0], Type: syncplan.Folder}, Deleted: len(words) == 1}
		if !item.Deleted {
			item.ParentID, item.Name = words[1], words[2]
		}
		if strings.Contains(item.Name, ".") {
			item.Type = syncplan.File
		}
		items = append(items, item)
	}
	return d.Apply(slices.Values(items))
}

func TestApply(t *testing.T) {
	for name, c := range map[string]struct {
		changes []string
		// want is empty if the changes give no tree.
		want string
	}{
		"child before parent":      {[]string{"5 4 g.txt", "4 root c"}, "a a/b a/b/f.txt c c/g.txt"},
		"names swap":               {[]string{"4 root c", "1 root c", "4 root a"}, "a c c/b c/b/f.txt"},
		"parent and child swap":    {[]string{"1 2 a", "2 root b"}, "b b/a b/f.txt"},
		"folder deleted first":     {[]string{"2", "3"}, "a"},
		"emptied after its delete": {[]string{"2", "3 root f.txt"}, "a f.txt"},
		"name reused":              {[]string{"4 2 f.txt", "3"}, "a a/b a/b/f.txt"},
		"unknown item deleted":     {[]string{"9"}, "a a/b a/b/f.txt"},
		"waiting item deleted":     {[]string{"4 9 g.txt", "4"}, "a a/b a/b/f.txt"},
		"no parent":                {[]string{"4 9 g.txt"}, ""},
		"parent is a file":         {[]string{"4 3 g.txt"}, ""},
		"full folder deleted":      {[]string{"2"}, ""},
		"full folder made a file":  {[]string{"2 1 b.txt"}, ""},
		"name taken":               {[]string{"4 2 f.txt"}, ""},
		"name taken in NFC":        {[]string{"4 root caf\u00e9", "5 root cafe\u0301"}, ""},
		"inside itself":            {[]string{"1 2 a"}, ""},
		"the root":                 {[]string{"root"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			d := NewDrive()
			testkit.Check(t, apply(d, "1 root a", "2 1 b", "3 2 f.txt"))
			err := apply(d, c.changes...)
			if c.want == "" {
				if !errors.Is(err, ErrBroken) {
					t.Fatalf("got %v", err)
				}
				return
			}
			testkit.Check(t, err)
			var paths []string
			for r := range d.Root.All() {
				paths = append(paths, r.Path())
				testkit.Equal(t, "found by id", d.ByID(r.Val.ID) == r, true)
			}
			slices.Sort(paths)
			testkit.Equal(t, "paths", strings.Join(paths, " "), c.want)
			testkit.Equal(t, "items", d.Len(), len(paths))
		})
	}
}
