package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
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

func TestChartIsToScale(t *testing.T) {
	s := scenario{title: "a < b", contenders: []contender{{name: pipe}, {name: diamwire}}}
	samples := []sample{{Contender: pipe, Figures: figures{rate: 2e6}}, {Contender: diamwire, Figures: figures{rate: 5e5}}}
	var svg struct {
		Rects []struct {
			Width float64 `xml:"width,attr"`
		} `xml:"rect"`
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(chart(s, samples, "machine")), &svg); err != nil {
		t.Fatal(err)
	}
	if bars := svg.Rects[1:]; len(bars) != 2 || bars[0].Width != longestBar || bars[1].Width != longestBar/4 {
		t.Errorf("the bars are %v", bars)
	}
	if got, want := svg.Texts[2:], []string{pipe, "2,000,000", diamwire, "500,000"}; !slices.Equal(got, want) {
		t.Errorf("the labels are %q, want %q", got, want)
	}
}

func TestSkippedRewritesAreNoticed(t *testing.T) {
	strip := func(m *wire.Message) { m.RemoveAll(avp.DRMP.ID()) }
	pop := func(m *wire.Message) {
		if err := route.ForwardPath(m, route.PathRecord{Host: relayHost, Realm: relayRealm}); err != nil {
			t.Error(err)
		}
	}
	request := edited(fixture.CCR(), addPathAndPriority)
	if checkRewritten(edited(request, strip)) == nil || checkRewritten(edited(request, pop)) == nil {
		t.Error("half of the work passed for all of it")
	}
	if err := checkRewritten(edited(edited(request, strip), pop)); err != nil {
		t.Error(err)
	}
}

func TestSkippedHookIsNoticed(t *testing.T) {
	if checkHooked(fixture.CCR()) == nil {
		t.Error("an untouched request passed")
	}
	if err := checkHooked(edited(fixture.CCR(), func(m *wire.Message) { m.Set(avp.UserName.With(hookedUser)) })); err != nil {
		t.Error(err)
	}
}

func TestRowsAreDividedByTheSameJob(t *testing.T) {
	ratio := column{figure: rate, format: percent, beside: release}
	samples := []sample{
		{Contender: "release, TCP", Figures: figures{rate: 4}},
		{Contender: "release, TLS", Figures: figures{rate: 2}},
		{Contender: "diamwire, TLS", Figures: figures{rate: 3}},
		{Contender: "diamwire, other", Figures: figures{rate: 3}},
	}
	for name, want := range map[string]string{"diamwire, TLS": "150.0%", "diamwire, other": "n/a"} {
		if got := ratio.cell(samples, contender{name: name, subject: diamwire}); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestEveryBuildRunsInEveryRelayScenario(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	var b bench
	if err := b.parse([]string{
		"-subjects", diamwire, "-scenarios", "throughput,latency,tls,extensions,hook,edge,clients,large,scale",
		"-release", "../..", "-binary", self, "-binary", self,
	}); err != nil {
		t.Fatal(err)
	}
	want := []string{diamwire, release, filepath.Base(self), filepath.Base(self) + "-2"}
	for _, s := range b.plan() {
		for i, subject := range want {
			if got := s.contenders[i].subject; got != subject {
				t.Errorf("%s: row %d is of %s, want %s", s.title, i, got, subject)
			}
		}
	}
}

func TestProcessorHasFamilyAndModel(t *testing.T) {
	const info = "processor\t: 0\ncpu family\t: 23\nmodel\t\t: 49\nmodel name\t: AMD EPYC\n\nprocessor\t: 1\n"
	if got, want := processor(info), "AMD EPYC (family 23, model 49)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
