package drive

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/owners"
)

// ownerCursor starts the cursor of a page that begins in an owner's own database. The owner's number and a drive's id follow.
const ownerCursor = "owner."

// Usage lists every owner's drives with their sizes: first those in the deployment's database, and then those of
// each owner who has their own. after is the Next of the last page.
func (s *Service) Usage(ctx context.Context, after string) (UsageList, error) {
	rest, amongOwners := strings.CutPrefix(after, ownerCursor)
	if !amongOwners {
		list, err := s.usageHere(ctx, after)
		if err != nil || list.Next != "" || s.owners == nil {
			return list, err
		}
		return s.usageOfOwners(ctx, list, 0, "")
	}
	text, driveID, _ := strings.Cut(rest, ".")
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil || s.owners == nil {
		return UsageList{}, api.Invalid("query.after", "pass the next of the previous page")
	}
	return s.usageOfOwners(ctx, UsageList{Drives: []Usage{}}, number, driveID)
}

// usageOfOwners fills a page from the database of an owner's number on, and within that from after a drive's id.
func (s *Service) usageOfOwners(ctx context.Context, list UsageList, from int64, driveID string) (UsageList, error) {
	const pageTime, ownerTime = 5 * time.Second, 10 * time.Second
	start, opened := time.Now(), 0
	for v, err := range s.owners.All(ctx, from-1, owners.HasNoDrive()) {
		if err != nil {
			return UsageList{}, err
		} else if v.Number != from {
			driveID = ""
		}
		if len(list.Drives) >= usagePage || opened == usagePage || time.Since(start) > pageTime {
			list.Next = fmt.Sprint(ownerCursor, v.Number, ".", driveID)
			break
		}
		opened++
		own, cancel := context.WithTimeout(owners.For(ctx, v.Owner), ownerTime)
		part, err := s.usageHere(own, driveID)
		cancel()
		if err != nil {
			list.Unreachable = append(list.Unreachable, v.Owner)
		}
		list.Drives = append(list.Drives, part.Drives...)
		if part.Next != "" {
			list.Next = fmt.Sprint(ownerCursor, v.Number, ".", part.Next)
			break
		}
	}
	return list, nil
}
