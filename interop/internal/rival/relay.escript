#!/usr/bin/env escript
%%! +sbwt none +sbwtdcpu none +sbwtdio none
%% A relay by realm. This file is a Go template, filled in from a rival.Relay.
%% The flags above keep idle schedulers from spinning on the relay's only core.
-module(relay).
-mode(compile).
-export([main/1, peer_up/3, peer_down/3, pick_peer/4, prepare_request/3,
         prepare_retransmit/3, handle_answer/4, handle_error/4, handle_request/3]).

main(_) ->
    ok = diameter:start(),
    ok = diameter:start_service(relay, [
        {'Origin-Host', "{{.Host}}"}, {'Origin-Realm', "{{.Realm}}"},
        {'Vendor-Id', 0}, {'Product-Name', "Erlang/OTP"},
        {'Auth-Application-Id', [16#ffffffff]},
        {string_decode, false}, {decode_format, map}, {traffic_counters, false},
        {application, [{dictionary, diameter_gen_relay}, {module, ?MODULE}]}]),
    {ok, Local} = inet:parse_address("{{.Listen.Addr}}"),
    {ok, Remote} = inet:parse_address("{{.Server.Addr}}"),
    add({{.Transport}}, connect, [{raddr, Remote}, {rport, {{.Server.Port}}}, {ip, Local}]),
    add({{.Transport}}, listen, [{ip, Local}, {port, {{.Listen.Port}}}, {reuseaddr, true}]),
    timer:sleep(infinity).

add(tcp, Role, Config) ->
    transport(diameter_tcp, Role, [{nodelay, true}, {buffer, 65536} | Config]);
add(tls, Role, Config) ->
    {ok, _} = application:ensure_all_started(ssl),
    Verify = case Role of
        listen -> {fail_if_no_peer_cert, true};
        connect -> {server_name_indication, "{{.ServerHost}}"}
    end,
    add(tcp, Role, [{ssl_options, true}, {verify, verify_peer}, Verify, {cacertfile, "{{.CAFile}}"},
                    {certfile, "{{.CertFile}}"}, {keyfile, "{{.KeyFile}}"} | Config]);
add(sctp, Role, Config) ->
    transport(diameter_sctp, Role, [{sctp_nodelay, true} | Config]).

transport(Module, Role, Config) ->
    {ok, _} = diameter:add_transport(relay, {Role, [
        {transport_module, Module}, {transport_config, Config}, {connect_timer, 1000}]}).

peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.
pick_peer([Peer | _], _, _, _) -> {ok, Peer}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(Packet, _, _) -> {send, Packet}.
handle_answer(Packet, _, _, _) -> Packet.
handle_error(Reason, _, _, _) -> {error, Reason}.
handle_request(_, _, _) -> {relay, [{filter, realm}, {timeout, 10000}]}.
