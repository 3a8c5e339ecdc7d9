// Pipe stands in a relay's place and copies bytes both ways, parsing nothing.
// It is the limit that a relay is measured against.
//
//	pipe LISTEN SERVER
package main

import (
	"log"
	"net"
	"os"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: pipe LISTEN SERVER")
	}
	listener, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	for {
		client, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		server, err := net.Dial("tcp", os.Args[2])
		if err != nil {
			log.Fatal(err)
		}
		go forward(server, client)
		go forward(client, server)
	}
}

// forward avoids io.Copy, which would splice: a relay has to see the bytes.
func forward(to, from net.Conn) {
	defer to.Close()
	buf := make([]byte, 64<<10)
	for {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		if _, err := to.Write(buf[:n]); err != nil {
			return
		}
	}
}
