// Package tgpp has the typed keys, commands and result codes of 3GPP's S6a,
// S13, Gx, Gy, Ro, Rf, Rx, Sy, Cx, Sh, SWx, SWm, STa, S6b, SGd, S6c, SLg, SLh and
// T6a. Gy and Ro use the commands of package cc, and Rf uses nas.BaseAccounting.
// A name that begins with "3GPP" begins with TGPP here.
package tgpp

//go:generate go run ../gen -package tgpp -o charging.go ../sources/tgpp-charging.dict
//go:generate go run ../gen -package tgpp -o cx.go ../sources/tgpp-cx.dict
//go:generate go run ../gen -package tgpp -o gx.go ../sources/tgpp-gx.dict
//go:generate go run ../gen -package tgpp -o location.go ../sources/tgpp-location.dict
//go:generate go run ../gen -package tgpp -o rx.go ../sources/tgpp-rx.dict
//go:generate go run ../gen -package tgpp -o s6a.go ../sources/tgpp-s6a.dict
//go:generate go run ../gen -package tgpp -o services.go ../sources/tgpp-services.dict
//go:generate go run ../gen -package tgpp -o sh.go ../sources/tgpp-sh.dict
//go:generate go run ../gen -package tgpp -o sms.go ../sources/tgpp-sms.dict
//go:generate go run ../gen -package tgpp -o swx.go ../sources/tgpp-swx.dict
//go:generate go run ../gen -package tgpp -o sy.go ../sources/tgpp-sy.dict
//go:generate go run ../gen -package tgpp -o t6a.go ../sources/tgpp-t6a.dict
//go:generate go run ../gen -package tgpp -o wlan.go ../sources/tgpp-wlan.dict

// Vendor is 3GPP's vendor id.
const Vendor = 10415
