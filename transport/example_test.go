package transport_test

import (
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/transport"
)

func ExampleParseURI() {
	uri, err := transport.ParseURI("aaa://192.0.2.1,198.51.100.1;transport=sctp")
	fmt.Println(uri.Hosts, uri.Port, uri.SCTP, err)

	_, err = transport.ParseURI("aaas://hss.example;transport=sctp")
	fmt.Println(errors.Is(err, transport.ErrTLSOverSCTP))
	// Output:
	// [192.0.2.1 198.51.100.1] 3868 true <nil>
	// true
}

func ExampleURI_String() {
	fmt.Println(transport.URI{Hosts: []string{"2001:db8::1"}, Port: 5868, TLS: true})
	// Output: aaas://[2001:db8::1]:5868
}

// A program can find out whether the system has SCTP, and fall back to TCP.
func ExampleSystem_Listen() {
	uri := transport.URI{Hosts: []string{"127.0.0.1"}, SCTP: true}
	listener, err := transport.System{}.Listen(uri)
	if errors.Is(err, errors.ErrUnsupported) {
		uri.SCTP = false
		listener, err = transport.System{}.Listen(uri)
	}
	if err != nil {
		fmt.Println(err)
		return
	}
	defer listener.Close()
	fmt.Println("listening")
	// Output: listening
}
