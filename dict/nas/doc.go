// Package nas has the typed keys and commands of network access (RFC 7155), EAP
// (RFC 4072) and base accounting, and the IETF's other AVPs that 3GPP interfaces
// carry, such as [ServiceSelection] and the filters of RFC 5777.
package nas

//go:generate go run ../gen -package nas -o nas.go ../sources/nas.dict
//go:generate go run ../gen -package nas -o eap.go ../sources/eap.dict
//go:generate go run ../gen -package nas -o qos.go ../sources/qos.dict
