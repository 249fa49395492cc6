// Package throttle limits the bandwidth of transfers. A limit travels in the context, so that all the work
// of one command shares it.
package throttle

import (
	"context"
	"io"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
)

// Limit is bytes a second in each direction. Zero means no limit.
type Limit struct{ Up, Down int64 }

type (
	upKey   struct{}
	downKey struct{}
)

// With returns a context whose transfers together stay within the limit.
func With(ctx context.Context, limit Limit) context.Context {
	if limit.Up > 0 {
		ctx = context.WithValue(ctx, upKey{}, newUploads(limit.Up))
	}
	if limit.Down > 0 {
		piece := int(min(limit.Down, 16<<20))
		ctx = context.WithValue(ctx, downKey{}, &Downloads{bucket: rate.NewLimiter(rate.Limit(limit.Down), piece)})
	}
	return ctx
}

// Uploads paces uploads. An object goes up in one request, which a store or proxy ends if it is too slow, so
// only a few run at once. A nil Uploads limits nothing.
type Uploads struct {
	bucket *rate.Limiter
	turns  *semaphore.Weighted
	// share is the least bandwidth that an upload gets in its turn.
	share int64
}

func newUploads(perSecond int64) *Uploads {
	turns := min(max(perSecond/(256<<10), 1), 8)
	return &Uploads{bucket: rate.NewLimiter(rate.Limit(perSecond), int(min(perSecond/10, 1<<20))), turns: semaphore.NewWeighted(turns), share: perSecond / turns}
}

// Up returns the context's limit on uploads, or nil.
func Up(ctx context.Context) *Uploads {
	u, _ := ctx.Value(upKey{}).(*Uploads)
	return u
}

// Turn waits until another upload may begin. Its URL is to be signed after that, or it could expire in the queue.
func (u *Uploads) Turn(ctx context.Context) (done func(), err error) {
	if u == nil {
		return func() {}, nil
	}
	if err := u.turns.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	return func() { u.turns.Release(1) }, nil
}

// ObjectSize cuts a size down to what goes up in half a minute, so that turns come round and an interruption
// costs little.
func (u *Uploads) ObjectSize(size int64) int64 {
	if u == nil {
		return size
	}
	return min(size, 30*u.share)
}

// Reader returns r at the pace of the limit.
func (u *Uploads) Reader(ctx context.Context, r io.Reader) io.Reader {
	if u == nil {
		return r
	}
	return pacedReader{ctx: ctx, reader: r, bucket: u.bucket}
}

type pacedReader struct {
	ctx    context.Context
	reader io.Reader
	bucket *rate.Limiter
}

func (r pacedReader) Read(p []byte) (int, error) {
	n, err := r.reader.Read(p[:min(len(p), r.bucket.Burst())])
	if waitErr := r.bucket.WaitN(r.ctx, n); waitErr != nil {
		return 0, waitErr
	}
	return n, err
}

// Downloads paces downloads. They come in pieces, and the waiting is between the requests, so that none of
// those is slow. A nil Downloads limits nothing.
type Downloads struct{ bucket *rate.Limiter }

// Down returns the context's limit on downloads, or nil.
func Down(ctx context.Context) *Downloads {
	d, _ := ctx.Value(downKey{}).(*Downloads)
	return d
}

// Take waits until some of the wanted bytes may be asked for, and returns how many.
func (d *Downloads) Take(ctx context.Context, wanted int) (int, error) {
	if d == nil {
		return wanted, nil
	}
	n := min(wanted, d.bucket.Burst())
	return n, d.bucket.WaitN(ctx, n)
}
