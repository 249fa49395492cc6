package spool

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// movesMark starts the note that bd appends after a move:
//
//	NUL "m1 " BASE " " DEPTH [" " ORIGIN]... NUL NEWLINE
//
// It counts only at the very end of a spool, as a cd forgets all moves.
const movesMark = "\x00m1 "

// Moves is how far a shell has gone back from the cursor that the store has.
type Moves struct {
	// Base is the store's cursor. If that has changed, the note is void.
	Base int64
	// Depth counts the steps behind Base.
	Depth int
	// Origins has the depth at which each move began, oldest first.
	Origins []int
}

// parseMoves returns the zero value unless data ends in a sound note.
func parseMoves(data string) Moves {
	start := strings.LastIndex(data, movesMark)
	if start < 0 || !strings.HasSuffix(data, "\x00\n") {
		return Moves{}
	}
	fields := strings.Split(data[start+len(movesMark):len(data)-2], " ")
	if len(fields) < 2 {
		return Moves{}
	}
	base, baseErr := strconv.ParseInt(fields[0], 10, 64)
	depth, depthErr := strconv.Atoi(fields[1])
	if baseErr != nil || depthErr != nil || depth < 0 {
		return Moves{}
	}
	m, previous := Moves{Base: base, Depth: depth}, -1
	for _, field := range fields[2:] {
		origin, err := strconv.Atoi(field)
		if err != nil || origin <= previous || origin >= depth {
			return Moves{}
		}
		m.Origins, previous = append(m.Origins, origin), origin
	}
	return m
}

// Note appends moves, which replace those noted before. It flushes nothing.
func (f File) Note(m Moves) error {
	note := fmt.Appendf(nil, "%s%d %d", movesMark, m.Base, m.Depth)
	for _, origin := range m.Origins {
		note = fmt.Appendf(note, " %d", origin)
	}
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		_, err = file.Write(append(note, 0, '\n'))
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return fmt.Errorf("note the move: %w", err)
	}
	return nil
}
