package throttle

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// slowest keeps an upload within the time-outs on its way: a store gives up after 20 s without a byte, and the
// client sends up to 64 KiB at a time.
const slowest = 16_000

// Parse reads a rate for both directions, such as 2M, or one for each as UP:DOWN. An empty text, off and 0 mean no limit.
func Parse(text string) (limit Limit, err error) {
	if strings.TrimSpace(text) == "" {
		return Limit{}, nil
	}
	up, down, two := strings.Cut(text, ":")
	if !two {
		down = up
	}
	if limit.Up, err = parseRate(strings.TrimSpace(up)); err != nil {
		return Limit{}, err
	}
	if limit.Down, err = parseRate(strings.TrimSpace(down)); err != nil {
		return Limit{}, err
	}
	return limit, nil
}

func parseRate(text string) (int64, error) {
	if text == "0" || strings.EqualFold(text, "off") {
		return 0, nil
	}
	parts := regexp.MustCompile(`(?i)^(\d{1,9}(?:\.\d+)?)\s*([KMG])(|iB|B|bits?|bps)(?:/s)?$`).FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf("%.40q is not a rate; write it with a unit, like 500K, 1.5M or 10Mbit, or as UP:DOWN like 500K:off", text)
	}
	value, _ := strconv.ParseFloat(parts[1], 64) // The pattern has checked it.
	prefix, unit, base := strings.ToUpper(parts[2]), parts[3], 1000.0
	switch lower := strings.ToLower(unit); {
	case unit == "b":
		return 0, fmt.Errorf("%q may mean bits or bytes; write %s%sbit or %[2]s%[3]sB", text, parts[1], prefix)
	case lower == "" || lower == "ib":
		base = 1024
	case lower != "b" && unit != "Bps":
		value /= 8
	}
	for range strings.Index("KMG", prefix) + 1 {
		value *= base
	}
	if value < slowest {
		return 0, fmt.Errorf("%q is so slow that transfers would time out; the least is 16K, and off means no limit", text)
	}
	return int64(min(value, 1<<40)), nil
}
