// Ends is a credit-control client or server, on diamwire or on go-diameter.
//
// The work is the same on both. The client builds the benchmark CCR for each
// request. The server reads its Session-Id, type and number, and answers with
// them. The client checks the Result-Code. When it has measured, it prints the
// transactions, the seconds, and the CPU seconds of both ends.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/wire"
)

const startTime = 10 * time.Second

// form is one way to write the two ends. Each returns once it is running.
type form struct {
	serve   func(addr string) error
	request func(addr string, window int, t *tally) error
}

// tally counts successful transactions. Any other outcome ends the program.
type tally struct{ count atomic.Int64 }

func (t *tally) add(result wire.Result) {
	if result != wire.Success {
		log.Fatal("answer with Result-Code ", result)
	}
	t.count.Add(1)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	name := flag.String("form", "", "async, blocking or go-diameter")
	listen := flag.String("listen", "", "be the server, at this address")
	connect := flag.String("connect", "", "be the client of the server at this address")
	serverPID := flag.Int("server-pid", 0, "the server's process")
	window := flag.Int("window", 256, "requests in flight")
	warmup := flag.Duration("warmup", time.Second, "load before the measurement")
	duration := flag.Duration("duration", 3*time.Second, "length of the measurement")
	flag.Parse()

	f, ok := map[string]form{
		"async":       {serveInline, requestAsync},
		"blocking":    {serveBlocking, requestBlocking},
		"go-diameter": {serveRival, requestRival},
	}[*name]
	if !ok {
		log.Fatalf("unknown form %q", *name)
	}
	if *listen != "" {
		check(f.serve(*listen))
		select {}
	}

	var t tally
	check(awaitListener(*connect))
	check(f.request(*connect, *window, &t))
	time.Sleep(*warmup)
	start, count, cpu := time.Now(), t.count.Load(), cpuWith(*serverPID)
	time.Sleep(*duration)
	elapsed, count, cpu := time.Since(start), t.count.Load()-count, cpuWith(*serverPID)-cpu
	if count == 0 {
		log.Fatalf("no answer in %v", elapsed)
	}
	fmt.Println(count, elapsed.Seconds(), cpu.Seconds())
}

func awaitListener(addr string) error {
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			return conn.Close()
		}
		if time.Since(start) > startTime {
			return err
		}
	}
}

// cpuWith returns the CPU time of this process and another.
func cpuWith(pid int) time.Duration {
	ours, ourErr := proc.CPU(os.Getpid())
	theirs, theirErr := proc.CPU(pid)
	check(errors.Join(ourErr, theirErr))
	return ours + theirs
}
