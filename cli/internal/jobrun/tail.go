package jobrun

import (
	"regexp"
	"strings"
	"sync"
	"unicode/utf8"
)

// tailSize fits a run's 64 KiB of output even if JSON escapes every byte.
const tailSize = 8 << 10

// outputTail keeps the end of what is written to it.
type outputTail struct {
	mu   sync.Mutex
	data []byte
	cut  bool
}

func (t *outputTail) add(p []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cut = t.cut || len(t.data)+len(p) > tailSize
	t.data = append(t.data, p[max(0, len(p)-tailSize):]...)
	t.data = t.data[max(0, len(t.data)-tailSize):]
}

func (t *outputTail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	data := t.data
	for i := 1; t.cut && i < utf8.UTFMax && !utf8.RuneStart(data[0]); i++ {
		data = data[1:]
	}
	// A first sync shows an encrypted drive's recovery key, and the tail goes to the server. The cut may be inside the key.
	key := `TIDEMARK(-[A-Z2-7]{4}){8}`
	if t.cut {
		key += `|^[A-Z2-7]{0,8}(-[A-Z2-7]{4}){1,8}\b`
	}
	return strings.ToValidUTF8(regexp.MustCompile(key).ReplaceAllString(string(data), "(a recovery key)"), "\uFFFD")
}
