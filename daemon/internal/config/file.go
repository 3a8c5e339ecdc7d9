package config

// document is the file as it is written. A key is its field's name in the
// library, in snake case, unless keyFor says otherwise.
type document struct {
	Host            string          `toml:"host"`
	Realm           string          `toml:"realm"`
	Listen          []string        `toml:"listen"`
	ListenSCTPTLS   []string        `toml:"listen_tls_over_sctp"`
	HostIPs         []string        `toml:"host_ips"`
	Watchdog        *string         `toml:"watchdog"`
	Reconnect       *string         `toml:"reconnect"`
	RequestTimeout  *string         `toml:"request_timeout"`
	ShutdownTimeout *string         `toml:"shutdown_timeout"`
	DuplicateWindow *string         `toml:"duplicate_window"`
	ExplicitRouting bool            `toml:"explicit_routing"`
	DecoratedNAI    *bool           `toml:"decorated_nai"`
	DefaultPriority *int            `toml:"default_priority"`
	Admin           string          `toml:"admin"`
	TLS             *tlsTable       `toml:"tls"`
	SCTP            sctpTable       `toml:"sctp"`
	Limits          limitsTable     `toml:"limits"`
	Discovery       *discoveryTable `toml:"discovery"`
	Overload        overloadTable   `toml:"overload"`
	Advertise       []advertised    `toml:"advertise"`
	OriginStateID   *int64          `toml:"origin_state_id"`
	Hiding          hidingTable     `toml:"hiding"`
	Trace           *traceTable     `toml:"trace"`
	Peers           []peerTable     `toml:"peer"`
	Routes          []routeTable    `toml:"route"`
}

type tlsTable struct {
	Cert string `toml:"cert"`
	Key  string `toml:"key"`
	CA   string `toml:"ca"`
}

type limitsTable struct {
	MessageSize   *int    `toml:"message_size"`
	HandshakeSize *int    `toml:"handshake_size"`
	HandshakeTime *string `toml:"handshake_time"`
	Handshakes    *int    `toml:"handshakes"`
	GroupDepth    *int    `toml:"group_depth"`
	QueueBytes    *int    `toml:"queue_bytes"`
	QueueRequests *int    `toml:"queue_requests"`
	Waiting       *int    `toml:"waiting"`
	DynamicPeers  *int    `toml:"dynamic_peers"`
	Redirects     *int    `toml:"redirects"`
	CacheEntries  *int    `toml:"cache_entries"`
	CacheBytes    *int    `toml:"cache_bytes"`
	Memory        *int    `toml:"memory"`
}

type overloadTable struct {
	React     bool    `toml:"react"`
	Report    bool    `toml:"report"`
	Validity  *string `toml:"validity"`
	ForRealm  bool    `toml:"for_realm"`
	Reduction *int    `toml:"reduction"`
}

type peerTable struct {
	Host         string    `toml:"host"`
	Connect      string    `toml:"connect"`
	Bind         []string  `toml:"bind"`
	BindPort     *int      `toml:"bind_port"`
	Weight       *int      `toml:"weight"`
	AlwaysRedial bool      `toml:"always_redial"`
	RequireTLS   bool      `toml:"require_tls"`
	InbandTLS    bool      `toml:"inband_tls"`
	TLSOverSCTP  bool      `toml:"tls_over_sctp"`
	SCTP         sctpTable `toml:"sctp"`
	trustKeys
}

// trustKeys say what a peer is believed about.
type trustKeys struct {
	DRMP            *string `toml:"drmp"`
	DRMPRemap       [][]int `toml:"drmp_remap"`
	DRMPAssign      *int    `toml:"drmp_assign"`
	Overload        *string `toml:"overload"`
	OverloadReports bool    `toml:"overload_reports"`
	screeningKeys
}

type routeTable struct {
	Realm           string       `toml:"realm"`
	Application     uint32       `toml:"application"`
	Action          *string      `toml:"action"`
	Peers           []string     `toml:"peers"`
	Standby         []string     `toml:"standby"`
	Balance         *string      `toml:"balance"`
	Timeout         *string      `toml:"timeout"`
	TryTimeout      *string      `toml:"try_timeout"`
	RetryOn         []uint32     `toml:"retry_on"`
	FollowRealms    []string     `toml:"follow_realms"`
	FollowRedirects *bool        `toml:"follow_redirects"`
	DialHosts       []string     `toml:"dial_hosts"`
	DialDRMP        *string      `toml:"dial_drmp"`
	RedirectTo      []string     `toml:"redirect_to"`
	Usage           *string      `toml:"usage"`
	CacheTime       *string      `toml:"cache_time"`
	NewSessionsOnly bool         `toml:"new_sessions_only"`
	DiscoverPath    bool         `toml:"discover_path"`
	PathRole        *string      `toml:"path_role"`
	TrustedProxies  []string     `toml:"trusted_proxies"`
	Path            []pathRecord `toml:"path"`
	conditionKeys
}

type pathRecord struct {
	Host  string `toml:"host"`
	Realm string `toml:"realm"`
}
