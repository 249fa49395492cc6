package chunk

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/drive"
)

var standard = Config{BlockSize: drive.MaxBlockSize, ByContent: true}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It cannot fail.
	return data
}

// lengths cuts data, which it hands over a window at a time.
func lengths(config Config, data []byte, window int) (all []int) {
	cutter := config.For(int64(len(data)))
	for len(data) > 0 {
		n := min(window, len(data))
		blocks, rest := cutter.Split(data[:n], n == len(data))
		for _, b := range blocks {
			all = append(all, len(b))
		}
		data = data[n-len(rest):]
	}
	return all
}

// Were the cuts to change, a copy of a stored file would be sent again.
func TestTheCutsStayWhereTheyAre(t *testing.T) {
	data, keyed := noise(9<<20), standard
	keyed.Key = bytes.Repeat([]byte{7}, 32)
	testkit.Equal(t, "by content", lengths(standard, data, len(data))[:4], []int{282720, 213014, 237733, 275101})
	testkit.Equal(t, "with a key", lengths(keyed, data, len(data))[:4], []int{290863, 368996, 209217, 268338})
	testkit.Equal(t, "at fixed places", lengths(Config{BlockSize: drive.MaxBlockSize}, data, 4<<20), []int{4 << 20, 4 << 20, 1 << 20})
	testkit.Equal(t, "a small file", lengths(standard, data[:4<<20], 4<<20), []int{4 << 20})
}

func TestTheCutsDoNotDependOnHowAFileIsRead(t *testing.T) {
	data := slices.Concat(noise(9<<20), make([]byte, 3<<20), noise(100))
	want := lengths(standard, data, len(data))
	for _, window := range []int{1 << 20, 1<<20 + 1, 4 << 20} {
		testkit.Equal(t, "lengths", lengths(standard, data, window), want)
	}
	if body := want[:len(want)-1]; slices.Min(body) < 192<<10 || slices.Max(body) > 512<<10 {
		t.Errorf("got %v", want)
	}
}

func TestEveryFileThatFitsADriveHasRoomForItsBlocks(t *testing.T) {
	const largest = drive.MaxFileBlocks * drive.MaxBlockSize
	sizes := []int64{1, largest}
	for _, step := range steps {
		sizes = append(sizes, step.below*drive.MaxBlockSize-1)
	}
	for _, size := range sizes {
		if shortest := int64(standard.For(size).shortest); (size+shortest-1)/shortest > drive.MaxFileBlocks {
			t.Errorf("a file of %d bytes can have blocks of %d", size, shortest)
		}
	}
}
