package main

import (
	"fmt"
	"strings"
)

func printHeader(title string, contenders []contender) {
	var titles []string
	for _, c := range contenders {
		titles = append(titles, c.title)
	}
	printRow(title, titles)
	fmt.Println("|---|" + strings.Repeat("--:|", len(titles)))
}

func printRow(title string, cells []string) {
	fmt.Printf("| %s | %s |\n", title, strings.Join(cells, " | "))
}
