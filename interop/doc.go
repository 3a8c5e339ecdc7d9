// Package interop tests diamwire against other programs, which the tests start:
// go-diameter, Erlang/OTP, freeDiameter and tshark. It needs Linux, and runs in
// a network namespace of its own.
//
// A test whose program is not installed is skipped. With DIAMWIRE_REQUIRE=1, as
// in "make interop", it fails.
package interop
