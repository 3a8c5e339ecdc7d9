package main

import (
	"fmt"
	"html"
	"strings"
)

// The chart's layout, in pixels.
const (
	chartWidth = 760
	margin     = 20
	barsLeft   = 130
	barsTop    = 72
	longestBar = 520
	barHeight  = 24
	rowHeight  = 36
)

// chart returns an SVG with a bar for each contender's median rate, on a linear
// scale from zero. It has its own background, so that it reads on a dark page.
func chart(s scenario, samples []sample, machine string) string {
	rates, highest := make([]float64, len(s.contenders)), 1.0
	for i, c := range s.contenders {
		rates[i], _ = median(samples, c.name, rate)
		highest = max(highest, rates[i])
	}
	var svg strings.Builder
	text := func(x, y int, attributes, content string) {
		fmt.Fprintf(&svg, "<text x=\"%d\" y=\"%d\" %s>%s</text>\n", x, y, attributes, html.EscapeString(content))
	}
	height := barsTop + len(rates)*rowHeight + margin/2
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d"`+
		` font-family="sans-serif" font-size="14" fill="#222">`+"\n", chartWidth, height)
	fmt.Fprintf(&svg, "<title>%s</title>\n", html.EscapeString(s.title))
	fmt.Fprintf(&svg, "<rect width=\"%d\" height=\"%d\" fill=\"#fff\"/>\n", chartWidth, height)
	text(margin, 30, `font-size="16" font-weight="bold"`, s.title)
	text(margin, 52, `font-size="12" fill="#555"`, "Transactions a second on one core. "+machine+".")

	for i, c := range s.contenders {
		colour := "#8c959f"
		if c.subject == diamwire {
			colour = "#0b62c4"
		}
		top, length := barsTop+i*rowHeight, rates[i]/highest*longestBar
		baseline := top + barHeight/2 + 5
		text(barsLeft-10, baseline, `text-anchor="end"`, c.name)
		fmt.Fprintf(&svg, "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"%d\" fill=%q/>\n", barsLeft, top, length, barHeight, colour)
		text(barsLeft+int(length)+8, baseline, `text-anchor="start"`, whole(rates[i]))
	}
	return svg.String() + "</svg>\n"
}
