package objectref

import (
	"regexp"
	"strings"
	"sync"
)

// storeHost matches the hosts of the well-known stores. Its group is the bucket, if the
// host has one in front.
var storeHost = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?:(.+)\.)?(?:` + strings.Join([]string{
		`s3(?:[.-][a-z0-9-]+){0,2}\.amazonaws\.com(?:\.cn)?`,
		`storage\.googleapis\.com`,
		`[0-9a-f]{32}(?:\.eu)?\.r2\.cloudflarestorage\.com`,
		`[a-z]{3}[0-9](?:\.cdn)?\.digitaloceanspaces\.com`,
		`s3(?:\.[a-z0-9-]+)?\.(?:backblazeb2|wasabisys)\.com`,
	}, "|") + `)(?::443)?$`)
})

// bucketOf reports whether a host is a store's, and returns the bucket that it names. That
// is empty where the path starts with the bucket.
func (p Place) bucketOf(host string) (bucket string, known bool) {
	for _, endpoint := range p.Endpoints {
		_, rest, _ := cutScheme(endpoint)
		own, _, _ := strings.Cut(strings.ToLower(rest), "/")
		if own != "" && host == own {
			return "", true
		} else if own != "" && host == strings.ToLower(p.Bucket)+"."+own {
			return p.Bucket, true
		}
	}
	if match := storeHost().FindStringSubmatch(host); match != nil {
		return match[1], true
	}
	return "", false
}
