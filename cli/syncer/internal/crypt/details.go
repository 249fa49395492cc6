package crypt

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"

	"tidemark/internal/record"
	"tidemark/shared/drive"
)

// An item's details are a byte of flags, its size and time in eight bytes each, and four strings that each end
// with a NUL. More NULs pad them, so that their length tells little of the name's and nothing of the mode.
const (
	fixedDetails = 1 + 8 + 8
	detailsStep  = 64
)

// The lowest bit of the flags is the executable bit, and the next two are an index into these.
var privacies = []drive.Privacy{"", drive.GroupOnly, drive.OwnerOnly}

// encodeDetails writes all of an entry but its id, parent and type.
func encodeDetails(e drive.Entry) []byte {
	flags := byte(max(slices.Index(privacies, e.Privacy), 0)) << 1
	if e.Executable {
		flags |= 1
	}
	data := append(make([]byte, 0, detailsStep), flags)
	data = binary.BigEndian.AppendUint64(data, uint64(e.Size))
	data = binary.BigEndian.AppendUint64(data, uint64(record.Nanos(e.Mtime)))
	var mark []byte
	if e.Conflict != nil {
		mark, _ = json.Marshal(e.Conflict) // Strings and a plausible time always encode.
	}
	for _, text := range [...]string{e.Name, e.Hash, e.Target, string(mark)} {
		data = append(append(data, text...), 0)
	}
	return append(data, make([]byte, -len(data)&(detailsStep-1))...)
}

func decodeDetails(data []byte) (e drive.Entry, ok bool) {
	if len(data) < fixedDetails || int(data[0]>>1) >= len(privacies) {
		return e, false
	}
	texts := bytes.SplitN(data[fixedDetails:], []byte{0}, 5)
	if len(texts) < 5 {
		return e, false
	}
	e = drive.Entry{
		Executable: data[0]&1 != 0, Privacy: privacies[data[0]>>1],
		Size: int64(binary.BigEndian.Uint64(data[1:])), Mtime: record.Time(int64(binary.BigEndian.Uint64(data[9:]))),
		Name: string(texts[0]), Hash: string(texts[1]), Target: string(texts[2]),
	}
	ok = len(texts[3]) == 0 || json.Unmarshal(texts[3], &e.Conflict) == nil
	return e, ok
}
