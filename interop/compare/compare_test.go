package main

import (
	"strings"
	"testing"
)

func TestTableShowsMediansAndRatios(t *testing.T) {
	s := scenario{
		title: "Title",
		columns: []column{
			{heading: "Rate", figure: rate, format: whole},
			{heading: "Of the pipe", figure: rate, format: percent, against: pipe},
			{heading: "Absent", figure: rate, format: decimal, against: goDiameter},
			{heading: "Collections", figure: collections, format: whole},
		},
		contenders: []contender{{name: pipe}, {name: erlang}},
	}
	samples := []sample{
		{Contender: pipe, Figures: figures{rate: 9e6, collections: 0}},
		{Contender: erlang, Figures: figures{rate: 6e5}},
		{Contender: pipe, Figures: figures{rate: 1e6, collections: 0}},
		{Contender: erlang, Figures: figures{rate: 4e5}},
		{Contender: pipe, Figures: figures{rate: 2e6, collections: 7}},
	}
	const want = `
### Title

| Subject | Rate | Of the pipe | Collections |
|---|--:|--:|--:|
| pipe | 2,000,000 | 100.0% | 0 |
| erlang | 500,000 | 25.0% | n/a |
`
	var got strings.Builder
	printTable(&got, s, samples)
	if got.String() != want {
		t.Errorf("got %s\nwant %s", &got, want)
	}
}

func TestRequestIsPadded(t *testing.T) {
	if b, err := readRequest("", 4096); err != nil || len(b) != 4096 {
		t.Errorf("got %d bytes, %v", len(b), err)
	}
	if _, err := readRequest("", 100); err == nil {
		t.Error("a size below the request's own was accepted")
	}
}
