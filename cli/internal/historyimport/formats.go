package historyimport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"tidemark/internal/human"
)

// parseLines reads a text file with one entry on each line that is not blank.
func parseLines(data []byte, form string, parse func(line string) (entry, bool)) ([]entry, error) {
	data, err := human.DecodeText(data)
	if err != nil {
		return nil, err
	}
	separator := "\n"
	if !bytes.Contains(data, []byte(separator)) {
		separator = "\r"
	}
	var entries []entry
	for i, line := range strings.Split(string(data), separator) {
		// Files that were joined have a byte-order mark on any line.
		if line = strings.TrimLeft(strings.TrimRight(line, "\r"), " \t\ufeff"); line == "" {
			continue
		}
		e, ok := parse(line)
		if !ok {
			e.err = fmt.Errorf("%.80q is not of the form %s", line, form)
		}
		e.place = fmt.Sprint("line ", i+1)
		entries = append(entries, e)
	}
	return entries, nil
}

// parseNumber also takes a decimal comma, which awk writes in some locales.
func parseNumber(text string) (float64, bool) {
	number, err := strconv.ParseFloat(strings.Replace(strings.TrimSpace(text), ",", ".", 1), 64)
	return number, err == nil
}

func parseZ(data []byte) ([]entry, error) {
	return parseLines(data, "PATH|RANK|TIME", func(line string) (entry, bool) {
		// The path may hold the separator too.
		fields := strings.Split(line, "|")
		last := len(fields) - 1
		if last < 2 {
			return entry{}, false
		}
		rank, isRank := parseNumber(fields[last-1])
		at, err := strconv.ParseInt(strings.TrimSpace(fields[last]), 10, 64)
		return entry{dir: strings.Join(fields[:last-1], "|"), visits: rank, at: at}, isRank && err == nil
	})
}

func parseAutojump(data []byte) ([]entry, error) {
	return parseLines(data, "WEIGHT, a tab, PATH", func(line string) (entry, bool) {
		// Autojump itself reads a line without the space at its end.
		field, dir, found := strings.Cut(strings.TrimRight(line, " \t"), "\t")
		weight, isWeight := parseNumber(field)
		// A weight is ten times the square root of the visits.
		return entry{dir: dir, visits: math.Pow(max(weight, 0)/10, 2)}, found && isWeight
	})
}

// parseZoxide reads zoxide's database, or what `zoxide query --list --score` prints.
func parseZoxide(data []byte) ([]entry, error) {
	// The database starts with its version in four bytes, of which no text has three zeros.
	if len(data) >= 4 && binary.LittleEndian.Uint32(data) < 256 {
		return parseZoxideDatabase(data)
	}
	return parseLines(data, "SCORE PATH", func(line string) (entry, bool) {
		field, dir, found := strings.Cut(line, " ")
		score, isScore := parseNumber(field)
		return entry{dir: strings.TrimLeft(dir, " "), visits: score}, found && isScore
	})
}

// parseZoxideDatabase reads version 3. After the version come the number of
// entries, and for each the length of its path, the path, the rank as a float and
// the time. Each number has eight bytes, the lowest first.
func parseZoxideDatabase(data []byte) ([]entry, error) {
	if version := data[0]; version != 3 {
		return nil, fmt.Errorf("this is version %d of zoxide's database, and only 3 can be read; import what `zoxide query --list --score` prints instead", version)
	}
	rest, cut := data[4:], false
	take := func(size uint64) []byte {
		if cut = cut || size > uint64(len(rest)); cut {
			return make([]byte, 8)
		}
		taken := rest[:size]
		rest = rest[size:]
		return taken
	}
	number := func() uint64 { return binary.LittleEndian.Uint64(take(8)) }
	var entries []entry
	for count := number(); cut || uint64(len(entries)) < count; {
		e := entry{place: fmt.Sprint("entry ", len(entries)+1)}
		e.dir = string(take(number()))
		e.visits = math.Float64frombits(number())
		e.at = int64(number())
		if cut {
			e.err = errors.New("the file ends here, too early")
			return append(entries, e), nil
		}
		entries = append(entries, e)
	}
	if len(rest) > 0 {
		entries = append(entries, entry{place: "the end", err: fmt.Errorf("%s follow the last entry", human.Count(len(rest), "byte"))})
	}
	return entries, nil
}
