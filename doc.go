// Package diamwire is a Diameter (RFC 6733) client, server and agent that
// allocates nothing per message.
//
// Make a [Node] with [New], give it handlers with [Node.Handle], and call
// [Node.Start]. Send requests with [Node.Do] or [Node.Send]. Packages wire and
// avp read and build the messages, package session keeps sessions, and package
// daemon runs a node from a file.
//
// Messages are pooled. Release the answers that you receive, and copy any bytes
// that you keep from a message: they are views, which end when it does.
package diamwire

// This package has the API and its checks. The path of a request is in internal/engine/path.go.
