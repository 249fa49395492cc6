// Command gofakes3 serves one bucket from memory, as a second opinion for the
// object suite. The protocol and the check of signatures are those of
// `rclone serve s3`, which takes minutes longer to compile.
//
// It is a module of its own, so that Tidemark's go.mod does not name it.
package main

import (
	"context"
	"flag"
	"log"
	"net/http"

	"github.com/rclone/gofakes3"
	"github.com/rclone/gofakes3/s3mem"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:9000", "the address to serve")
	bucket := flag.String("bucket", "", "the bucket's name")
	accessKey := flag.String("access-key", "", "the id of the one key")
	secretKey := flag.String("secret-key", "", "its secret")
	flag.Parse()

	backend := s3mem.New()
	if err := backend.CreateBucket(context.Background(), *bucket); err != nil {
		log.Fatal(err)
	}
	server := gofakes3.New(backend, gofakes3.WithV4Auth(map[string]string{*accessKey: *secretKey}))
	log.Fatal(http.ListenAndServe(*listen, server.Server()))
}
