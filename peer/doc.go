// Package peer keeps one Diameter neighbour: its state machine (RFC 6733
// section 5.6), its watchdog (RFC 3539), and the lock-free dispatcher that
// carries requests to it and finds their answers.
//
// Programs use it through a diamwire.Node, and meet only [State], [Status] and
// [WrongHostError]. The rest is for the Node: nothing else can make a [Peer].
package peer

// A request that leaves through a Link passes these files in turn:
//
//	send.go     admitted against the link's bounds (load.go)
//	batch.go    copied to the tail of a run (run.go), which is pushed when the read is done
//	own.go      or, if it is the node's own, to one that is open until the writer takes it
//	queue.go    taken in its turn
//	write.go    given a Hop-by-Hop id, and written
//	pending.go  left in its run until something claims it
//	read.go     claimed by its answer
//	chores.go   or claimed by a timeout, a more urgent request, or failover
