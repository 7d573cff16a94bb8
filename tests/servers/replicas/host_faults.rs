//! Faults of some hosts that a module sets off merely by listening to an event.

use testkit::{Host, on_each};

/// Valkey 8.1 selects the event's database on the client, if a module listens to key events.
#[test]
fn move_and_copy_leave_the_client_in_its_database() {
    on_each(Host::since(6, 2).chain(["redis-8.2", "valkey-9.1"].map(Host::named)), |host| {
        let server = host.start();
        server.client().check(
            "MSET a 1 b 1 here 1 -> +OK
             MOVE a 1 -> 1
             GET here -> '1'
             COPY b b DB 2 -> 1
             GET here -> '1'",
        );
    });
}

/// 6.0 moves a leaving client to database 0, if a module listens for connections.
#[test]
fn a_blocked_client_and_a_primary_may_leave_from_any_database() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let mut blocked = primary.client();
        blocked.ok("SELECT 3");
        blocked.send("BLPOP list 0");
        client.await_number("blocked_clients", 1);
        drop(blocked);
        client.await_number("blocked_clients", 0);

        client.ok("SELECT 3; SET before 1");
        replica.catch_up(&primary);
        client.ok("CLIENT KILL TYPE replica; SET after 1");
        client.await_number("sync_partial_ok", 1);
        replica.catch_up(&primary);
        replica.client().check("SELECT 3 -> +OK\n DBSIZE -> 2");
    });
}

/// Where key events are off limits, the module learns of new names in other ways.
#[test]
fn a_moved_hash_is_routed_at_once_however_it_moved() {
    on_each(Host::since(6, 2), |host| {
        let mut server = host.config().with("appendonly yes").with("appendfsync always").start();
        let replica = server.start_replica();
        let mut client = server.client();
        client.ok("HSETEX a EX 900 FIELDS 1 f v; HSETEX replaced EX 900 FIELDS 1 f old");
        let payload: Vec<u8> = client.get("DUMP a");
        client.call(&[&b"RESTORE"[..], b"replaced", b"0", &payload, b"REPLACE"]);
        client.check(
            "HGET replaced f -> 'v'\n COPY a replaced REPLACE -> 1\n HGET replaced f -> 'v'",
        );
        client.ok("MULTI; RENAME a b; RENAMENX b c; MOVE c 99; MOVE c 1; SELECT 1");
        server.client().await_ticks(4);
        client.value("EXEC");
        client.check(
            r#"EVAL "redis.call('RENAME', 'c', 'd') return redis.call('HGET', 'd', 'f')" 0 -> 'v'"#,
        );
        client.await_number("hashttl_scheduled_keys", 2);
        replica.catch_up(&server);
        server.restart();
        for server in [&server, &replica] {
            server.client().check("SELECT 1 -> +OK\n HGET d f -> 'v'");
        }
    });
}
