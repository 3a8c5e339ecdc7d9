// Package networks runs whole networks of nodes against RFC 6159 and RFC 7075,
// sticky sessions, hooks and duplicates, and against their combinations.
package networks
