package ownership

func advise([]string) string { return "" }
