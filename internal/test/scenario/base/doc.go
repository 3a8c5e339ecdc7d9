// Package base tests whole nodes against the base protocol's rules for
// messages, and the ways in which a request can end. It has nothing but tests.
package base
