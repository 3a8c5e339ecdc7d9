package main

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"github.com/diamwire/diamwire/dict/internal/model"
)

// initialisms stay in capitals within a value or result. Changing this list
// renames constants in every generated package.
const initialisms = " " +
	"AAA ACR ADC ADSL AF AH AMBR AN ANDSF AP APN ARAP AS ATCF ATMP AVP BCM BER CAMEL CAN CDMA CGI CHAP " +
	"DOCSIS DSAI EAP ECF ECGI EHRPD EPC EPS ESP EUTRAN EV FBA FDDI GAN GERAN GRE HSPA IAPP IBCF ID IDSL " +
	"IEEE IMEI IMEISV IMPU IMS IMSI IOT IP IPX ISDN IV IWF IWK LAC LAT LIPA LTE MAC MME MSISDN NAI NAS " +
	"NBIFOM NSAP OCS ODB PAP PCEF PIAFS PMIPSGW PRA PSI QCI RA RAC RADIUS RAI RAN RAT RAU SAI SCEF SDSL " +
	"SDU SIP SIPTO SLIP TAC TAI TAU TWAG TWAN UE UICC UMB UMTS URI URL UTRAN VLAN WLAN "

// words splits a name at everything but ASCII letters and digits.
func words(name string) []string {
	return strings.FieldsFunc(name, func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
}

// joined keeps a name's own capitals: "Visited-PLMN-Id" is VisitedPLMNID.
func joined(name string) string {
	var b strings.Builder
	for _, word := range words(name) {
		switch upper := strings.ToUpper(word); upper {
		case "ID", "IP", "URI", "URL":
			b.WriteString(upper)
		default:
			b.WriteString(upper[:1] + word[1:])
		}
	}
	return b.String()
}

// softened is joined for a name that may be all in capitals: "END_USER_IMSI" is EndUserIMSI.
func softened(name string) string {
	all := words(name)
	for i, word := range all {
		switch {
		case word == "QOS":
			all[i] = "QoS"
		case strings.HasPrefix(word, "IPV"):
			all[i] = "IPv" + word[3:]
		case word == strings.ToUpper(word) && !isInitialism(word):
			all[i] = strings.ToLower(word)
		}
	}
	return joined(strings.Join(all, "-"))
}

func isInitialism(word string) bool {
	return strings.ContainsAny(word, "0123456789") || !strings.ContainsAny(word, "AEIOUY") ||
		strings.Contains(initialisms, " "+word+" ")
}

// exported makes a joined name begin with a letter.
func exported(name string) string {
	if rest, ok := strings.CutPrefix(name, "3GPP"); ok {
		return "TGPP" + rest
	}
	if name == "" || name[0] <= '9' {
		return "X" + name
	}
	return name
}

// scope hands out the names of a package, each once.
type scope map[string]bool

// reserve keeps the names that the files chose for those who chose them.
func (s scope) reserve(set *model.Set) error {
	var labels []model.Label
	for _, a := range set.Applications {
		labels = append(labels, a.Label)
	}
	for _, c := range set.Commands {
		labels = append(labels, c.Label)
	}
	for _, a := range set.AVPs {
		labels = append(labels, a.Label)
		for _, v := range a.Values {
			labels = append(labels, v.Label)
		}
	}
	for _, r := range set.Results {
		labels = append(labels, r.Label)
	}
	for _, label := range labels {
		if label.GoName != "" && s[label.GoName] {
			return label.At.Errorf("the Go name %s is given twice", label.GoName)
		}
		s[label.GoName] = true
	}
	return nil
}

// claim returns the label's own Go name, or else the derived one. Where that
// is taken, it adds an underscore and the number.
func (s scope) claim(label model.Label, derived string, number int64) string {
	name := cmp.Or(label.GoName, derived)
	for label.GoName == "" && s[name] {
		name += strings.ReplaceAll(fmt.Sprintf("_%d", number), "-", "Minus")
	}
	s[name] = true
	return name
}
