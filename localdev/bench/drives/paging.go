package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"tidemark/shared/drive"
)

const pagedName = "file"

// pagedDrive is a kind of drive with so many states to list.
type pagedDrive struct {
	title string
	build func(count int, label string, add func(state))
	// list returns the number of different states that all pages have.
	list func(ctx context.Context, s *stage, driveID string) (int, error)
}

func paging(o options) scenario {
	counts := []int{o.of(10_000), 4 * o.of(10_000)}
	kinds := []pagedDrive{
		{"%d versions of one file", buildEdited, listVersions},
		{"%d versions, deleted and made again each time", buildRemade, listVersions},
		{"%d children of one folder", buildWide, listChildren},
	}
	return scenario{
		title: "Paging",
		seed: func(ctx context.Context, s *seeder) error {
			for _, kind := range kinds {
				for _, count := range counts {
					name := fmt.Sprintf(kind.title, count)
					if err := s.drive(ctx, name, func(add func(state)) { kind.build(count, name, add) }); err != nil {
						return err
					}
				}
			}
			return nil
		},
		work: func(ctx context.Context, s *stage) error {
			if err := s.upgrade(ctx); err != nil {
				return err
			}
			for _, kind := range kinds {
				if err := kind.measure(ctx, s, counts); err != nil {
					return err
				}
			}
			_, err := checkAll(ctx, s.client)
			return err
		},
	}
}

func (p pagedDrive) measure(ctx context.Context, s *stage, counts []int) error {
	for _, count := range counts {
		title := fmt.Sprintf(p.title, count)
		d, err := s.client.Drive(ctx, drive.DriveRequest{Name: title})
		if err != nil {
			return err
		}
		err = s.measure(ctx, work{title, func(ctx context.Context) (string, error) {
			listed, err := p.list(ctx, s, d.ID)
			return "", cmp.Or(err, equal("the number listed", listed, count))
		}})
		if err != nil {
			return err
		}
	}
	return nil
}

func buildEdited(count int, label string, add func(state)) {
	id := drive.NewID()
	for i := range count - 1 {
		add(state{id: id, parent: drive.RootID, name: pagedName, content: contentOf(label, i), replacedAt: time.Now()})
	}
	add(state{id: id, parent: drive.RootID, name: pagedName, content: contentOf(label, count)})
}

func buildRemade(count int, label string, add func(state)) {
	for i := range count - 1 {
		id := drive.NewID()
		add(state{id: id, parent: drive.RootID, name: pagedName, content: contentOf(label, i), replacedAt: time.Now(), deleted: true})
		add(state{id: id, deleted: true})
	}
	add(state{id: drive.NewID(), parent: drive.RootID, name: pagedName, content: contentOf(label, count)})
}

func buildWide(count int, label string, add func(state)) {
	for i := range count {
		add(state{id: drive.NewID(), parent: drive.RootID, name: fmt.Sprint(pagedName, i), content: contentOf(label, i)})
	}
}

func listVersions(ctx context.Context, s *stage, driveID string) (int, error) {
	seen := map[int64]bool{}
	for request := (drive.VersionsRequest{DriveID: driveID, Path: pagedName}); ; {
		page, err := s.client.DriveVersions(ctx, request)
		for _, v := range page.Versions {
			seen[v.Version], request.Before = true, v.Version
		}
		if err != nil || !page.More {
			return len(seen), err
		}
	}
}

func listChildren(ctx context.Context, s *stage, driveID string) (int, error) {
	seen := map[int64]bool{}
	for request := (drive.ChildrenRequest{DriveID: driveID, Parents: []string{drive.RootID}, At: time.Now(), After: drive.FirstPage}); ; {
		page, err := s.client.DriveChildren(ctx, request)
		for _, v := range page.Versions {
			seen[v.Version] = true
		}
		request.After = page.Next
		if err != nil || !page.More {
			return len(seen), err
		}
	}
}
