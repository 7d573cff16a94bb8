//! The forms of Dragonfly and Valkey.

use testkit::{Host, on_each};

#[test]
fn dragonfly() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let script = [
            ("FIELDTTL h a", "-2"),
            ("HSET h plain 0", "1"),
            ("FIELDTTL h plain", "-1"),
            ("FIELDTTL h a", "-3"),
            ("HSETEX h 100 a 1", "1"),
            ("HSETEX h 200 a 2 b 2 b 3", "1"),
            ("FIELDTTL h a", "200"),
            ("hsetex h nx 300 a 9 c 4", "1"),
            ("HSETEX h KEEPTTL 400 a 5 d 6 plain 7", "1"),
            ("HSETEX h NX KEEPTTL 500 a 9", "0"),
            ("HMGET h a b c d plain", "['5', '3', '4', '6', '7']"),
            ("HTTL h FIELDS 5 a b c d plain", "[200, 200, 300, 400, 400]"),
            ("FIELDTTL h nope", "-3"),
        ];
        client.ok(&format!("MULTI;{}", script.map(|(call, _)| call).join(";")));
        client.expect("EXEC", &format!("[{}]", script.map(|(_, reply)| reply).join(", ")));
        client.check(
            "HSETEX n 0 a 1 -> -ERR value is not an integer or out of range
             HSETEX n -5 a 1 -> -ERR value is not an integer or out of range
             HSETEX n 9223372036854775807 a 1 -> -ERR invalid expire time in 'hsetex' command
             HSETEX n 5 a 1 b -> -ERR wrong number of arguments for 'hsetex' command
             HSETEX n NX 5 a -> -ERR wrong number of arguments for 'hsetex' command
             EXISTS n -> 0
             SET n text -> +OK
             FIELDTTL n a -> -WRONGTYPE Operation against a key holding the wrong kind of value",
        );
    });
}

#[test]
fn key_conditions_of_hsetex_are_those_of_valkey_9() {
    let oracle = Host::named("valkey-9.1").config().without_module().start();
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut clients = [server.client(), oracle.client()];
        for setup in [
            "PING",
            "HSET h f 0",
            "HSETEX h EXAT 9000000001 FIELDS 1 f 0",
            "HSET h other 0",
            "SET h text",
        ] {
            for key in ["NX", "XX", "xx XX", "NX XX"] {
                for (fields, ttl) in ["", "FNX", "FXX"]
                    .iter()
                    .flat_map(|fields| ["", "KEEPTTL", "EXAT 9000000002"].map(|ttl| (fields, ttl)))
                {
                    let call = format!("HSETEX h {fields} {key} {ttl} FIELDS 1 f 1");
                    let [ours, theirs] = clients.each_mut().map(|client| {
                        client.ok(&format!("DEL h; {setup}"));
                        [&call, "HGET h f", "HEXPIRETIME h FIELDS 1 f", "EXISTS h"]
                            .map(|call| client.run(call))
                    });
                    assert_eq!(ours, theirs, "{setup}; {call}");
                }
            }
        }
    });
}

#[test]
fn a_forgotten_unit_is_not_dragonflys_form() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        for slip in [
            "60 FIELDS 1 token xyz",
            "60 fields 2 token xyz",
            "60 FIELDS 1 token xyz FNX KEEPTTL",
            "KEEPTTL 60 FIELDS 1 token xyz",
            "NX 60 FIELDS 1 token xyz",
            "60 XX FNX FIELDS 1 token xyz",
            "60 EX 60 FIELDS 1 token xyz",
        ] {
            client.expect(&format!("HSETEX s {slip}"), "-ERR unknown argument: 60");
        }
        client
            .check("EXISTS s -> 0\n HSETEX s 60 fields 3 -> 1\n HSETEX s 60 fields many a b -> 1");
    });
}

#[test]
fn options_may_follow_the_fields() {
    on_each(Host::each(), |host| {
        host.start().client().check(
            "HSETEX h FIELDS 2 f v EX w EX 60 -> 1
             HSETEX h FNX FIELDS 1 g v PXAT 9000000000000 XX -> 1
             HEXPIRE h 90 FIELDS 1 f NX -> [0]
             HEXPIRE h 90 FIELDS 2 f NX GT -> [1, -2]
             HGETEX h FIELDS 1 EX EXAT 9000000001 -> ['w']
             HGETEX h FIELDS 1 f PERSIST -> ['v']
             HEXPIRETIME h FIELDS 3 f g EX -> [-1, 9000000000, 9000000001]
             HEXPIRE h 90 NX FIELDS 1 f XX -> -ERR The `numfields` parameter must match the number of arguments
             HEXPIRE h FIELDS 1 f 90 -> -ERR value is not an integer or out of range
             HGETEX h FIELDS 1 f EX soon -> -ERR The `numfields` parameter must match the number of arguments
             HGETEX h EX FIELDS 1 f 60 -> -ERR value is not an integer or out of range
             HSETEX h EX 9 FIELDS 1 f v PX 9 -> -ERR wrong number of arguments for 'hsetex' command
             HTTL h FIELDS 1 f NX -> -ERR The `numfields` parameter must match the number of arguments",
        );
    });
}
