// Package diamwire is a Diameter (RFC 6733) client, server and agent that
// allocates nothing per message.
//
// Make a [Node] with [New], give it handlers with [Node.Handle], and call
// [Node.Start]. Send requests with [Node.Do] or [Node.Send]. Packages wire and
// avp read and build the messages.
//
// Messages are pooled. Release the answers that you receive, and copy any bytes
// that you keep from a message: they are views, which end when it does.
package diamwire

// A request passes these files in turn:
//
//	receive.go      from a peer: checked, and found to be ours or another's
//	client.go       or from the application
//	handler.go      ours: given to its handler, through workers.go if that may block
//	forward.go      another's: given to the next hop that nexthop.go picks
//	transaction.go  ended once, by an answer or an error, or tried elsewhere
