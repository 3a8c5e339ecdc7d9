module github.com/diamwire/diamwire/interop

go 1.26.0

require (
	github.com/diamwire/diamwire v0.0.0
	github.com/fiorix/go-diameter/v4 v4.6.0
	golang.org/x/sys v0.50.0
)

require (
	github.com/ishidawataru/sctp v0.0.0-20251114114122-19ddcbc6aae2 // indirect
	github.com/miekg/dns v1.1.73 // indirect
	golang.org/x/net v0.59.0 // indirect
)

replace github.com/diamwire/diamwire => ..
