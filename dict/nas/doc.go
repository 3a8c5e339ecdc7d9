// Package nas has the typed keys and commands of network access (RFC 7155) and
// base accounting, and the IETF's other AVPs that 3GPP interfaces carry, such
// as [ServiceSelection].
package nas

//go:generate go run ../gen -package nas -o nas.go ../sources/nas.dict
