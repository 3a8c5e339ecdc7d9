// Package tgpp has the typed keys, commands and result codes of 3GPP's S6a,
// S13, Gx, Gy/Ro, Rx, Cx, Sh, SWx and Sy. Gy and Ro use the commands of package
// cc. A name that begins with "3GPP" begins with TGPP here.
package tgpp

//go:generate go run ../gen -package tgpp -o charging.go ../sources/tgpp-charging.dict
//go:generate go run ../gen -package tgpp -o cx.go ../sources/tgpp-cx.dict
//go:generate go run ../gen -package tgpp -o gx.go ../sources/tgpp-gx.dict
//go:generate go run ../gen -package tgpp -o rx.go ../sources/tgpp-rx.dict
//go:generate go run ../gen -package tgpp -o s6a.go ../sources/tgpp-s6a.dict
//go:generate go run ../gen -package tgpp -o sh.go ../sources/tgpp-sh.dict
//go:generate go run ../gen -package tgpp -o swx.go ../sources/tgpp-swx.dict
//go:generate go run ../gen -package tgpp -o sy.go ../sources/tgpp-sy.dict

// Vendor is 3GPP's vendor id.
const Vendor = 10415
