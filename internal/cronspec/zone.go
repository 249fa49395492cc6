package cronspec

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// loadZone refuses the names whose meaning depends on the machine.
func loadZone(name string) (*time.Location, error) {
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" || name == "Local" || name == "localtime" {
		return nil, fmt.Errorf("there is no time zone %q; use a name like Europe/Berlin or UTC", name)
	}
	return zone, nil
}

// LocalZone names the zone in which this machine's cron reads an expression: that
// of CRON_TZ, or else the local one.
func LocalZone() (string, error) {
	if name := os.Getenv("CRON_TZ"); name != "" {
		if _, err := loadZone(name); err != nil {
			return "", fmt.Errorf("the variable CRON_TZ: %w", err)
		}
		return name, nil
	}
	variable := strings.TrimPrefix(os.Getenv("TZ"), ":")
	link, _ := os.Readlink("/etc/localtime")
	resolved, _ := filepath.EvalSymlinks("/etc/localtime")
	file, _ := os.ReadFile("/etc/timezone")
	candidates := []string{variable, link, resolved, strings.TrimSpace(string(file)), "UTC"}
	// Go takes a TZ that it cannot read for UTC, which the rest of the machine may not.
	if variable != "" && !filepath.IsAbs(variable) {
		candidates = candidates[:1]
	}
	for _, name := range candidates {
		if _, below, isPath := strings.Cut(name, "zoneinfo/"); isPath {
			name = strings.TrimPrefix(below, "posix/")
		}
		if zone, err := loadZone(name); err == nil && keepsLocalTime(zone) {
			return name, nil
		}
	}
	return "", errors.New(`this machine's time zone has no name that a server would know; put one first, as in "CRON_TZ=Europe/Berlin 0 3 * * *"`)
}

// keepsLocalTime compares a zone with the local one over the coming year.
func keepsLocalTime(zone *time.Location) bool {
	now := time.Now()
	for week := range 53 {
		t := now.AddDate(0, 0, 7*week)
		_, local := t.Zone()
		if _, named := t.In(zone).Zone(); named != local {
			return false
		}
	}
	return true
}
