package tui

// list is the cursor and the scroll position of a pane.
type list struct {
	cursor int
	// top and height are the rows last drawn.
	top, height int
}

// step returns how many rows a key moves, in a pane of the given height and
// number of rows.
func step(key string, height, count int) int {
	switch key {
	case "up", "k":
		return -1
	case "down", "j":
		return 1
	case "pgup", "b":
		return -max(height, 1)
	case "pgdown", "space":
		return max(height, 1)
	case "home", "g":
		return -count
	case "end", "G":
		return count
	}
	return 0
}

func clamp(n, highest int) int { return max(min(n, highest), 0) }

func (l *list) move(key string, count int) {
	l.cursor = clamp(l.cursor+step(key, l.height, count), count-1)
}

// window scrolls as little as shows the cursor, and returns the rows to draw.
func (l *list) window(count, height int) (from, to int) {
	l.height, l.cursor = max(height, 0), clamp(l.cursor, count-1)
	l.top = clamp(min(max(l.top, l.cursor-l.height+1), l.cursor), count-l.height)
	return l.top, min(l.top+l.height, count)
}
