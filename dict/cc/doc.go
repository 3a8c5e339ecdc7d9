// Package cc has the typed keys, commands and result codes of credit control
// (RFC 8506), which is also 3GPP's Gy and Ro. Package tgpp has the AVPs that
// 3GPP adds to it.
package cc

//go:generate go run ../gen -package cc -o cc.go ../sources/cc.dict
