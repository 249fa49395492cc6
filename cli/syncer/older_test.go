package syncer

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"slices"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
)

// olderServer makes a device talk as the first release did: it lists no features, and uses none of those
// for blocks.
type olderServer struct{ http.RoundTripper }

func (s olderServer) RoundTrip(req *http.Request) (*http.Response, error) {
	req.Header.Del(drive.FeaturesHeader)
	req.Header.Del(drive.DeviceHeader)
	if req.URL.Path == catalog.DriveBlocks.Path {
		req.URL.Path = "/unknown"
	}
	resp, err := s.RoundTripper.RoundTrip(req)
	if err == nil && req.URL.Path == catalog.DriveDelta.Path {
		editReply(resp, func(delta *drive.Delta) {
			delta.Features = slices.DeleteFunc(delta.Features, func(feature string) bool { return feature != drive.FeatureMarks })
		})
	}
	return resp, err
}

// editReply changes the JSON of a successful answer.
func editReply[T any](resp *http.Response, edit func(*T)) {
	if resp.StatusCode != http.StatusOK {
		return
	}
	var body T
	if err := json.NewDecoder(resp.Body).Decode(&body); err != nil {
		panic(err)
	}
	edit(&body)
	resp.Body = io.NopCloser(bytes.NewReader(testkit.Must(json.Marshal(body))))
}

// forgetCuts has the next sync read each file of several blocks again, with no list to go by. The first release
// did so whenever it could not trust a file's metadata.
func (d *device) forgetCuts() {
	db := testkit.Must(sqlite.Open(sqlite.Config{Path: d.store.Path()}))
	testkit.Exec(d.t, db, "UPDATE baseline SET blocks = NULL, read_at = 0 WHERE blocks IS NOT NULL")
	testkit.Exec(d.t, db, "UPDATE folder SET idle = ''")
	testkit.Check(d.t, db.Close())
}
