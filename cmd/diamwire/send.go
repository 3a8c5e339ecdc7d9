package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/diamwire/diamwire/avp"
)

const sendHelp = `Usage: diamwire send -connect ADDRESS [flags] [FILE]

Sends one request from FILE or standard input, and prints the answer. The request
is in JSON with AVP names, in hex, or in a capture. Session-Id, Origin-Host,
Origin-Realm and the ids are filled in when absent. The exit status is 0 for a
2xxx result, 3 for any other result, and 1 if there was no answer.

Example:
  diamwire send -connect 127.0.0.1:3868 -host pgw.example.net <<'END'
  {"command": "Credit-Control", "avps": [
    {"name": "Destination-Realm", "value": "example.net"},
    {"name": "Auth-Application-Id", "value": 4},
    {"name": "Service-Context-Id", "value": "32251@3gpp.org"},
    {"name": "CC-Request-Type", "value": "INITIAL_REQUEST"},
    {"name": "CC-Request-Number", "value": 0}]}
END
`

func runSend(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "send", sendHelp)
	conn := connectionFlags(flags)
	asJSON := flags.Bool("json", false, "print the answer as one line of JSON")
	if err := parse(flags, args, 1); err != nil {
		return err
	}
	if err := conn.check(); err != nil {
		return misuse(flags, err.Error())
	}
	input, err := conn.readRequests(ctx, con, flags.Arg(0))
	if err != nil {
		return err
	}
	defer input.release()
	if len(input.list) > 1 {
		return fmt.Errorf("the input has %d requests, and send takes one: use load, or pick a line of decode -json", len(input.list))
	}
	client, err := conn.open(ctx, input.applications())
	if err != nil {
		return err
	}
	defer client.close()

	req := input.list[0].Clone()
	if !req.Has(avp.SessionID.ID()) {
		newSessions(client.Node).assign(req)
	}
	ans, err := client.Do(ctx, req)
	if err != nil {
		return client.explain(err)
	}
	defer ans.Release()
	appendForm := input.dictionary.AppendText
	if *asJSON {
		appendForm = input.dictionary.AppendJSON
	}
	shown, broken := appendForm(nil, ans.Bytes())
	if _, err := fmt.Fprintf(con.out, "%s\n", bytes.TrimSuffix(shown, []byte("\n"))); err != nil {
		return err
	}
	switch result := ans.Result(); {
	case broken != nil:
		return fmt.Errorf("the answer is malformed: %w", broken)
	case input.fault != nil:
		return input.fault
	case result == 0:
		return fmt.Errorf("%w: the answer has no result", errRefused)
	case !result.IsSuccess():
		return fmt.Errorf("%w: the result is %d", errRefused, uint32(result))
	}
	return nil
}
