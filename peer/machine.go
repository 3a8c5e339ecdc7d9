package peer

// This file is the table of RFC 6733 section 5.6, row for row, and nothing
// else. peer.go feeds it events and actions.go carries out what it decides.

type machineState uint8

const (
	closed machineState = iota
	waitConnAck
	waitICEA
	waitConnAckElect
	waitReturns
	rOpen
	iOpen
	closing
)

// An event on a connection has the bit i or r for the initiator or responder side.
type event uint8

const (
	start event = iota
	stop
	timeout
	winElection
	sendMessage
	connCER
	rcvConnAck
	rcvConnNack
	rcvCEA
	rcvNonCEA
	rcvMessage
	rcvDWR
	rcvDWA
	rcvDPR
	rcvDPA
	peerDisc
	secured // not in the table: the in-band TLS handshake is over

	i event = 1 << 6
	r event = 1 << 7
)

type action uint8

const (
	iSndConnReq action = iota
	iSndCER
	iSndDPR
	iSndDPA
	iSndDWA
	iSndMessage
	iDisc
	rAccept
	rReject
	rSndCEA
	rSndDPR
	rSndDPA
	rSndDWA
	rSndMessage
	rDisc
	process
	processCER
	processCEA
	processDWR
	processDWA
	elect
	cleanup
	abort // the RFC's "Error"
)

type row struct {
	state   machineState
	event   event
	actions []action
	next    machineState
}

type do = []action

// transition returns the row for an event, if the table has one.
func transition(state machineState, e event) (row, bool) {
	for _, row := range table {
		if row.state == state && row.event == e {
			return row, true
		}
	}
	return row{}, false
}

var table = []row{
	{closed, start, do{iSndConnReq}, waitConnAck},
	{closed, r | connCER, do{rAccept, processCER, rSndCEA}, rOpen},

	{waitConnAck, i | rcvConnAck, do{iSndCER}, waitICEA},
	{waitConnAck, i | rcvConnNack, do{cleanup}, closed},
	{waitConnAck, r | connCER, do{rAccept, processCER}, waitConnAckElect},
	{waitConnAck, timeout, do{abort}, closed},

	{waitICEA, i | rcvCEA, do{processCEA}, iOpen},
	{waitICEA, r | connCER, do{rAccept, processCER, elect}, waitReturns},
	{waitICEA, i | peerDisc, do{iDisc}, closed},
	{waitICEA, i | rcvNonCEA, do{abort}, closed},
	{waitICEA, timeout, do{abort}, closed},

	{waitConnAckElect, i | rcvConnAck, do{iSndCER, elect}, waitReturns},
	{waitConnAckElect, i | rcvConnNack, do{rSndCEA}, rOpen},
	{waitConnAckElect, r | peerDisc, do{rDisc}, waitConnAck},
	{waitConnAckElect, r | connCER, do{rReject}, waitConnAckElect},
	{waitConnAckElect, timeout, do{abort}, closed},

	{waitReturns, winElection, do{iDisc, rSndCEA}, rOpen},
	{waitReturns, i | peerDisc, do{iDisc, rSndCEA}, rOpen},
	{waitReturns, i | rcvCEA, do{rDisc}, iOpen},
	{waitReturns, r | peerDisc, do{rDisc}, waitICEA},
	{waitReturns, r | connCER, do{rReject}, waitReturns},
	{waitReturns, timeout, do{abort}, closed},

	{rOpen, sendMessage, do{rSndMessage}, rOpen},
	{rOpen, r | rcvMessage, do{process}, rOpen},
	{rOpen, r | rcvDWR, do{processDWR, rSndDWA}, rOpen},
	{rOpen, r | rcvDWA, do{processDWA}, rOpen},
	{rOpen, r | connCER, do{rReject}, rOpen},
	{rOpen, stop, do{rSndDPR}, closing},
	{rOpen, r | rcvDPR, do{rSndDPA}, closing},
	{rOpen, r | peerDisc, do{rDisc}, closed},

	{iOpen, sendMessage, do{iSndMessage}, iOpen},
	{iOpen, i | rcvMessage, do{process}, iOpen},
	{iOpen, i | rcvDWR, do{processDWR, iSndDWA}, iOpen},
	{iOpen, i | rcvDWA, do{processDWA}, iOpen},
	{iOpen, r | connCER, do{rReject}, iOpen},
	{iOpen, stop, do{iSndDPR}, closing},
	{iOpen, i | rcvDPR, do{iSndDPA}, closing},
	{iOpen, i | peerDisc, do{iDisc}, closed},

	{closing, i | rcvDPA, do{iDisc}, closed},
	{closing, r | rcvDPA, do{rDisc}, closed},
	{closing, timeout, do{abort}, closed},
	{closing, i | peerDisc, do{iDisc}, closed},
	{closing, r | peerDisc, do{rDisc}, closed},

	// The RFC leaves these out: both ends leaving at once, and a CER meanwhile.
	{closing, i | rcvDPR, do{iSndDPA}, closing},
	{closing, r | rcvDPR, do{rSndDPA}, closing},
	{closing, r | connCER, do{rReject}, closing},
}
