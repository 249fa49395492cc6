package alerts

import (
	"fmt"
	"strings"
	"time"

	"tidemark/internal/human"
)

// message says that trouble has started or ended.
type message struct {
	// ID is the same if the message is sent again.
	ID     int64  `json:"id"`
	Event  string `json:"event"`
	Source string `json:"source"`
	Subject
	Kind      string    `json:"kind"`
	Detail    string    `json:"detail"`
	NoticedAt time.Time `json:"noticed_at"`
}

// payload is a message for programs, and its text for chat services.
type payload struct {
	Text string `json:"text"`
	message

	// These turn off Slack's markup, links, mentions and previews.
	Markdown    bool   `json:"mrkdwn"`
	Parse       string `json:"parse"`
	LinkNames   bool   `json:"link_names"`
	UnfurlLinks bool   `json:"unfurl_links"`
	UnfurlMedia bool   `json:"unfurl_media"`
}

func (m message) payload() payload {
	subject := m.Source + " " + quote(m.Name)
	if m.Owner != "" {
		subject += " of " + quote(m.Owner)
	}
	state := "is in trouble (" + m.Kind + ")"
	if m.Event == "ended" {
		state = "is no longer in trouble"
	}
	return payload{Text: fmt.Sprintf("Tidemark: %s %s: %s", subject, state, quote(m.Detail)), message: m, Parse: "none"}
}

// quote keeps users' text from coming alive. Services that ignore Slack's switches
// leave a code span alone, and a space of no width breaks up a mention or an
// address for those that look inside one.
func quote(text string) string {
	const gap = "\u200b"
	inert := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "`", "'", "@", "@"+gap, "://", ":"+gap+"//", "www.", "www"+gap+".")
	text = inert.Replace(human.Escape(text))
	// An empty span would not close, and a last backslash could escape its end.
	if text == "" || strings.HasSuffix(text, `\`) {
		text += " "
	}
	return "`" + text + "`"
}
