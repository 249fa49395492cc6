package project

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"strings"
)

const markerName = ".tidemark-root"

// driveAt returns the name of the drive if dir is the top of a synced folder. It
// reads the marker, since opening the sync state would write.
func driveAt(dir string) string {
	text := cmp.Or(readSmall(filepath.Join(dir, ".git", markerName)), readSmall(filepath.Join(dir, markerName)))
	var marker struct {
		Drive string `json:"drive"`
	}
	if text == "" || json.Unmarshal([]byte(text), &marker) != nil {
		return ""
	}
	// An encrypted drive's name follows a notice that ends in a slash.
	return marker.Drive[strings.LastIndexByte(marker.Drive, '/')+1:]
}
