#!/usr/bin/env escript
%%! +S 1 +sbwt none +sbwtdcpu none +sbwtdio none
%% A client or server of base accounting. This file is a Go template, filled in
%% from a rival.End, whose comment says what it does.
-module(accounting).
-mode(compile).
-export([main/1, peer_up/3, peer_down/3, pick_peer/4, prepare_request/3,
         prepare_retransmit/3, handle_answer/4, handle_error/4, handle_request/3]).
-include_lib("diameter/include/diameter.hrl").

main(_) ->
    {ok, _} = application:ensure_all_started(ssl), % first, so that it outlasts the DPR
    ok = diameter:start(),
    ok = diameter:start_service(node, [
        {'Origin-Host', "{{.Host}}"}, {'Origin-Realm', "{{.Realm}}"},
        {'Vendor-Id', 0}, {'Product-Name', "Erlang/OTP"}, {'Acct-Application-Id', [3]},
        {string_decode, false}, {decode_format, map},
        {application, [{alias, base}, {dictionary, diameter_gen_base_rfc6733}, {module, diameter_callback}]},
        {application, [{alias, accounting}, {dictionary, diameter_gen_acct_rfc6733},
                       {module, ?MODULE}, {answer_errors, callback}]}]),
    {ok, IP} = inet:parse_address("{{.Address.Addr}}"),
{{- if .DestinationRealm}}
    add(connect, [{raddr, IP}, {rport, {{.Address.Port}}}, {ip, IP}]),
{{- else}}
    add(listen, [{ip, IP}, {port, {{.Address.Port}}}, {reuseaddr, true}]),
{{- end}}
    await_trigger().

add(Role, Config) ->
    {ok, _} = diameter:add_transport(node, {Role, [
        {transport_module, diameter_tcp}, {connect_timer, {{if .Strict}}60000{{else}}1000{{end}}},
        {watchdog_timer, {erlang, abs, [{{if .Eager}}1000{{else if .Strict}}6000{{else}}300000{{end}}]}}, % a plain number must be 6000 or more
        {transport_config, [{message_cb, fun trace/2} | Config] ++ secure({{.Transport}}, Role)}]}).

secure(tcp, _) -> [];
secure(tls, Role) ->
    Verify = case Role of
        listen -> {fail_if_no_peer_cert, true};
        connect -> {server_name_indication, "{{.PeerHost}}"}
    end,
    [{ssl_options, true}, {verify, verify_peer}, Verify, {cacertfile, "{{.CAFile}}"},
     {certfile, "{{.CertFile}}"}, {keyfile, "{{.KeyFile}}"}].

trace(ack, _) -> [];
trace(recv, <<_:40, Code:24, _/binary>> = Bin) when Code == 280; Code == 282 ->
    case diameter_codec:decode(diameter_gen_base_rfc6733, #{decode_format => map, rfc => 6733}, Bin) of
        #diameter_packet{errors = [_ | _] = Errors} -> log("malformed: ~p", [Errors]);
        #diameter_packet{msg = [Name | #{'Result-Code' := Result}]} -> log("received ~s ~b", [Name, Result]);
        #diameter_packet{msg = [Name | _]} -> log("received ~s", [Name])
    end,
    [Bin];
trace(_, Message) -> [Message].

log(Format, Values) -> io:format(user, Format ++ "~n", Values).

await_trigger() ->
    case file:delete("{{.Trigger}}") of
        ok -> [spawn(fun() -> send(N) end) || N <- lists:seq(1, {{.Records}})];
        _ -> timer:sleep(50)
    end,
    await_trigger().

send(N) ->
    Name = binary:copy(<<"u">>, N * {{.NameStep}}),
    Request = ['ACR' | #{
        'Session-Id' => "{{.Host}};1;" ++ integer_to_list(N),
        'Origin-Host' => "{{.Host}}", 'Origin-Realm' => "{{.Realm}}",
        'Destination-Realm' => "{{.DestinationRealm}}", 'Acct-Application-Id' => [3],
        'Accounting-Record-Type' => 1, 'Accounting-Record-Number' => N, 'User-Name' => [Name]}],
    case diameter:call(node, accounting, Request, [{timeout, 30000}]) of
        ['ACA' | #{'Session-Id' := Session, 'Result-Code' := Result, 'Origin-Host' := From,
                   'Accounting-Record-Number' := N, 'User-Name' := [Name], 'Acct-Session-Id' := [Route]}] ->
            log("answer ~s: ~b from ~s via [~s]", [Session, Result, From, Route]);
        ['answer-message' | #{'Session-Id' := Session, 'Result-Code' := Result, 'Origin-Host' := From}] ->
            log("answer ~s: error ~b from ~s", [Session, Result, From]);
        Other ->
            log("answer to ~b is wrong: ~0P", [N, Other, 30])
    end.

handle_request(#diameter_packet{msg = ['ACR' | #{'Accounting-Record-Number' := {{.BusyRecord}}}]}, _, _) ->
    {answer_message, 3004};
handle_request(#diameter_packet{msg = ['ACR' | Request], errors = []}, _, _) ->
    Echo = maps:with(['Session-Id', 'Accounting-Record-Type', 'Accounting-Record-Number', 'User-Name'], Request),
    Route = iolist_to_binary(lists:join(",", maps:get('Route-Record', Request, []))),
    {reply, ['ACA' | Echo#{'Result-Code' => 2001, 'Acct-Session-Id' => [Route],
                           'Origin-Host' => "{{.Host}}", 'Origin-Realm' => "{{.Realm}}"}]};
handle_request(#diameter_packet{errors = Errors}, _, _) ->
    log("malformed: ~p", [Errors]),
    {answer_message, 5012}.

peer_up(_, _, State) -> log("up", []), State.
peer_down(_, _, State) -> State.
pick_peer([Peer | _], _, _, _) -> {ok, Peer}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(Packet, _, _) -> {send, Packet}.
handle_answer(#diameter_packet{msg = Answer, errors = []}, _, _, _) -> Answer;
handle_answer(#diameter_packet{errors = Errors}, _, _, _) -> {malformed, Errors}.
handle_error(Reason, _, _, _) -> {error, Reason}.
