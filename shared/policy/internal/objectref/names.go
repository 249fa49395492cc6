package objectref

import (
	"path"
	"strings"
)

// Names calls found with each object that a value may refer to, as BUCKET/KEY. It errs
// towards naming too many, since a named object is kept. guess marks those that rest on
// nothing but how the value ends.
func (p Place) Names(value string, found func(object string, guess bool)) {
	ref := p.Parse(value)
	for _, key := range ref.Keys {
		clean := path.Clean("/" + key)[1:]
		if ref.Kind != Unknown {
			found(ref.Bucket+"/"+key, false)
			found(ref.Bucket+"/"+clean, false)
		}
		if ref.Kind == Elsewhere || (ref.Kind == InBucket && strings.HasPrefix(clean, p.Prefix)) {
			continue
		}
		// It may be served under an address, or be relative to a base, that the policy does not know.
		for more := true; more; _, clean, more = strings.Cut(clean, "/") {
			for _, start := range unique([]string{"", p.Prefix, p.Base}) {
				found(p.Bucket+"/"+start+clean, true)
			}
		}
	}
}
