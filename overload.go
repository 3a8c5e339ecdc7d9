package diamwire

import "time"

// Overload turns on RFC 7683 overload control. With neither React nor Report,
// its AVPs pass like any others. With either, each [Peer.Overload] applies.
type Overload struct {
	// React has the node honour overload reports: for its own requests, and for
	// those that it relays for clients that do not.
	React bool
	// Report has the node send them, as [Node.SetReduction] and TargetWait decide.
	Report bool
	// TargetWait, if set, derives the reduction from the backlog of the handlers
	// given to [Node.Handle], so that a request waits about this long for a worker.
	TargetWait time.Duration
	// Validity is how long a report holds: 30 s by default, from 1 s to a day.
	Validity time.Duration
	// ForRealm sends realm reports too, from a node that is its realm's only server.
	ForRealm bool
}

// SetReduction asks the node's clients for percent less traffic, from 0 to 100,
// until it is called again. It has no effect without Config.Overload.Report.
func (n *Node) SetReduction(percent int) { n.engine.Overload.Ask(percent) }
