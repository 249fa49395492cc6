package drive

import "testing"

// FuzzParseToken checks that a token has one spelling, and belongs to one drive.
func FuzzParseToken(f *testing.F) {
	for _, seed := range []string{"1.d.0.0", "1.d.5.9", "1.d.9.5", "1.e.5.5", "2.d.5.5", "1.d.-1.0", "1.d.05.5", "1.d.5.5.5", "1.d.99999999999999999999.1", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		token, err := parseToken(text, "d")
		if err != nil {
			return
		}
		if token.String() != text || token.after < 0 || token.floor < token.after {
			t.Fatalf("%q was read as %+v", text, token)
		}
		if _, err := parseToken(text, "e"); err == nil {
			t.Fatalf("%q suits two drives", text)
		}
	})
}
