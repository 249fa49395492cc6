// Package objectref reads the ways in which applications refer to an object in a bucket:
// by its key, by a key relative to a base, or by a URL.
package objectref

import (
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"
)

// Place says what the values of one column refer to.
type Place struct {
	// Objects may be deleted in Bucket, under Prefix.
	Bucket, Prefix string
	// Base goes in front of a value that is no URL, and of what follows one of BaseURLs.
	Base string
	// BaseURLs are the addresses, such as a CDN's, under which the objects are served.
	BaseURLs []string
	// Endpoints are the URLs of the store, if that is not a well-known one.
	Endpoints []string
}

// Kind says how far a value is understood.
type Kind int

// The kinds of value.
const (
	// InBucket is an object of the place's bucket.
	InBucket Kind = iota
	// Elsewhere is an object of another bucket.
	Elsewhere
	// Unknown is a URL that may or may not lead to the bucket.
	Unknown
)

// Ref is what a value refers to.
type Ref struct {
	Kind   Kind
	Bucket string
	// Keys has each key that the value can mean, the likeliest first. For an unknown URL
	// they are its paths.
	Keys []string
}

// Parse reads a value.
func (p Place) Parse(value string) Ref {
	scheme, rest, isURL := cutScheme(value)
	if !isURL {
		return Ref{Bucket: p.Bucket, Keys: p.based(append([]string{value}, literalReadings(strings.TrimLeft(value, "/"))...))}
	}
	host, path, _ := strings.Cut(rest, "/")
	host = strings.ToLower(host[strings.LastIndexByte(host, '@')+1:])
	if slices.Contains([]string{"s3", "s3a", "s3n", "gs", "r2"}, scheme) {
		return p.inBucket(host, literalReadings(path))
	}
	for _, base := range p.BaseURLs {
		_, base, _ = cutScheme(base)
		baseHost, basePath, _ := strings.Cut(strings.TrimSuffix(base, "/")+"/", "/")
		if path, ok := strings.CutPrefix(path, basePath); ok && strings.EqualFold(host, baseHost) {
			return Ref{Bucket: p.Bucket, Keys: p.based(readings(path))}
		}
	}
	switch bucket, known := p.bucketOf(host); {
	case !known:
		return Ref{Kind: Unknown, Keys: readings(path)}
	case bucket != "":
		return p.inBucket(bucket, readings(path))
	default:
		bucket, path, _ = strings.Cut(path, "/")
		return p.inBucket(bucket, readings(path))
	}
}

// cutScheme also takes a URL that starts with its two slashes.
func cutScheme(value string) (scheme, rest string, isURL bool) {
	value = strings.TrimSpace(value)
	if rest, ok := strings.CutPrefix(value, "//"); ok {
		return "", rest, true
	}
	scheme, rest, isURL = strings.Cut(value, "://")
	scheme = strings.ToLower(scheme)
	return scheme, rest, isURL && strings.Trim(scheme, "abcdefghijklmnopqrstuvwxyz0123456789+.-") == ""
}

func (p Place) inBucket(bucket string, keys []string) Ref {
	if strings.EqualFold(bucket, p.Bucket) {
		return Ref{Bucket: p.Bucket, Keys: keys}
	}
	return Ref{Kind: Elsewhere, Bucket: bucket, Keys: keys}
}

// based puts the base in front of keys. One that has it already may be whole.
func (p Place) based(keys []string) (whole []string) {
	for _, key := range keys {
		if p.Base != "" && strings.HasPrefix(key, p.Base) {
			whole = append(whole, p.Base+key, key)
		} else if p.Base == "" || !strings.HasPrefix(key, "/") {
			whole = append(whole, p.Base+key)
		}
	}
	return unique(whole)
}

// readings returns the keys that a URL's path can stand for. Not every application
// escapes its keys, and S3's own console writes a space as a plus.
func readings(path string) (keys []string) {
	bare := path
	if end := strings.IndexAny(path, "?#"); end >= 0 {
		bare = path[:end]
	}
	for _, unescape := range []func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
		if key, err := unescape(bare); err == nil {
			keys = append(keys, key)
		}
	}
	if strings.Contains(path[len(bare):], "=") {
		return unique(append(keys, bare)) // That is a query, and no part of a name.
	}
	return unique(append(keys, bare, path))
}

// literalReadings is readings for what is most likely a key as it stands. It adds only
// what is plainly an escape or a query, since another reading could be another object.
func literalReadings(key string) []string {
	bare, query, _ := strings.Cut(key, "?")
	if !strings.Contains(query, "=") {
		bare = key
	}
	if unescaped, err := url.PathUnescape(bare); err == nil {
		return unique([]string{key, unescaped, bare})
	}
	return unique([]string{key, bare})
}

func unique(keys []string) (once []string) {
	for _, key := range keys {
		if !slices.Contains(once, key) {
			once = append(once, key)
		}
	}
	return once
}

// Deletable reports whether a key is inside the prefix, however a store reads it. Some
// stores resolve dot segments and doubled slashes. A control character, or text that is
// not Unicode, would change on its way and name another object.
func (p Place) Deletable(key string) bool {
	enclosed := "/" + key + "/"
	return strings.HasPrefix(key, p.Prefix) && key != p.Prefix && utf8.ValidString(key) &&
		!strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || 0xFFFD <= r && r <= 0xFFFF }) &&
		!strings.Contains(enclosed, "/../") && !strings.Contains(enclosed, "/./") && !strings.Contains(key[max(0, len(p.Prefix)-1):], "//")
}
