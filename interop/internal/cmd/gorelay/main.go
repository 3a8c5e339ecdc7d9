// Gorelay is a minimal relay on go-diameter.
//
//	gorelay HOST REALM LISTEN SERVER
package main

import (
	"log"
	"net"
	"os"

	"github.com/diamwire/diamwire/interop/internal/godiam"
)

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: gorelay HOST REALM LISTEN SERVER")
	}
	listener, err := net.Listen("tcp", os.Args[3])
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(godiam.Relay(listener, os.Args[1], os.Args[2], os.Args[4]))
}
