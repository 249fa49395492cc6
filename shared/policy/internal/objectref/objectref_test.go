package objectref

import (
	"testing"

	"tidemark/internal/testkit"
)

func TestSpellings(t *testing.T) {
	place := Place{Bucket: "my.files", Prefix: "up/", BaseURLs: []string{"https://CDN.example.com/media"}, Endpoints: []string{"http://127.0.0.1:9000", ""}}
	own := func(keys ...string) Ref { return Ref{Bucket: "my.files", Keys: keys} }
	for value, want := range map[string]Ref{
		"up/a":                 own("up/a"),
		"/up/a":                own("/up/a", "up/a"),
		"up/a%20b":             own("up/a%20b", "up/a b"),
		"up/a?v=2":             own("up/a?v=2", "up/a"),
		"up/a+b#1":             own("up/a+b#1"),
		"up/100%":              own("up/100%"),
		"up/from https://x/y":  own("up/from https://x/y"),
		"s3://my.files/up/a b": own("up/a b"),
		"s3://other/up/a":      {Elsewhere, "other", []string{"up/a"}},

		"https://my.files.s3.amazonaws.com/up/a?X-Amz-Signature=1":  own("up/a"),
		"https://my.files.s3.eu-west-1.amazonaws.com/up/a+b%C3%A9":  own("up/a+bé", "up/a bé", "up/a+b%C3%A9"),
		"HTTP://s3-us-west-2.amazonaws.com/my.files/up/a":           own("up/a"),
		"https://s3.dualstack.us-east-1.amazonaws.com/other/up/a":   {Elsewhere, "other", []string{"up/a"}},
		"https://my.files.nyc3.cdn.digitaloceanspaces.com/up/a#top": own("up/a", "up/a#top"),
		"http://127.0.0.1:9000/my.files/up/a":                       own("up/a"),
		"//cdn.example.com/media/up/a":                              own("up/a"),

		"https://cdn.example.com/media2/up/a":              {Unknown, "", []string{"media2/up/a"}},
		"https://example.com/my.files/up/a":                {Unknown, "", []string{"my.files/up/a"}},
		"https://my.files.s3.amazonaws.com.example.com/up": {Unknown, "", []string{"up"}},
	} {
		testkit.Equal(t, value, place.Parse(value), want)
	}
	place.Base = "up/"
	for value, want := range map[string]Ref{
		"a": own("up/a"), "/a": own("up/a"), "up/a": own("up/up/a", "up/a"), "s3://my.files/up/a": own("up/a"), "https://cdn.example.com/media/a": own("up/a"),
	} {
		testkit.Equal(t, value+" with a base", place.Parse(value), want)
	}
}

func TestWhatAValueKeepsAlive(t *testing.T) {
	place := Place{Bucket: "b", Prefix: "up/"}
	for value, want := range map[string]string{
		"up//a b": "sure", "up/./a%20b": "sure", "/up/a b": "sure", "https://b.s3.amazonaws.com/up/a+b?x=1": "sure",
		"a b": "guess", "https://cdn.example.com/v2/up/a%20b": "guess", "https://cdn.example.com/a%20b": "guess",
		"up/x/a b": "", "s3://other/up/a b": "", "https://b.s3.amazonaws.com/up/x/up/a%20b": "",
	} {
		got := ""
		place.Names(value, func(object string, guess bool) {
			if object == "b/up/a b" && got != "sure" {
				got = map[bool]string{false: "sure", true: "guess"}[guess]
			}
		})
		testkit.Equal(t, value, got, want)
	}
}

func TestDeletable(t *testing.T) {
	for key, want := range map[string]bool{
		"up/a": true, "up/é/.a": true, "up/": false, "other": false, "up/../a": false, "up//a": false, "up/a/.": false, "up/\xff": false, "up/\x00": false,
	} {
		testkit.Equal(t, key, Place{Prefix: "up/"}.Deletable(key), want)
	}
}
