//! HASHTTL.INSPECT.

use crate::single::acl::user;
use testkit::{Client, Host, on_each, outlast};

#[track_caller]
fn assert_described(client: &mut Client, key: &str, values: [&str; 5]) {
    let [kind, fields, timed, deadline, stream] = values;
    let expected = format!(
        "['kind', '{kind}', 'fields', {fields}, 'fields_with_ttl', {timed}, 'next_deadline', {deadline}, 'stream', {stream}]"
    );
    client.expect(&format!("HASHTTL.INSPECT {key}"), &expected);
}

#[test]
fn it_describes_each_kind_of_key() {
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().module("expiry-streams job:=due:{}").start();
        let mut client = server.client();
        assert_described(&mut client, "nothing", ["missing", "0", "0", "nil", "nil"]);
        assert_described(&mut client, "job:{7}", ["missing", "0", "0", "nil", "'due:{7}'"]);
        client.ok("HSET job:{7} a 1 b 2 c 3; SET text v");
        let timed = if host.has_field_ttls() { "nil" } else { "0" };
        assert_described(&mut client, "job:{7}", ["plain", "3", timed, "nil", "'due:{7}'"]);
        client.expect_error("HASHTTL.INSPECT text", "WRONGTYPE");

        // The deadline must be exact after the earliest was extended, in a small hash and in a large one.
        for fields in [3, 1000] {
            client.load((3..fields).map(|n| format!("HSET job:{{7}} {n} v")));
            client.ok("HPEXPIREAT job:{7} 8000000000000 FIELDS 1 a; HPEXPIREAT job:{7} 9000000000000 FIELDS 2 a b");
            let fields = fields.to_string();
            assert_described(
                &mut client,
                "job:{7}",
                ["ttl", &fields, "2", "9000000000000", "'due:{7}'"],
            );
        }
        assert!(client.resp3().run("HASHTTL.INSPECT job:{7}").starts_with("{'kind': 'ttl'"));
    });
}

#[test]
fn it_leaves_due_fields_as_they_are() {
    on_each(Host::each(), |host| {
        let server = host.start_passive();
        let mut client = server.client();
        client.ok("HSET h a 1 b 2; HPEXPIRE h 1 FIELDS 1 a");
        outlast(2);
        assert!(client.run("HASHTTL.INSPECT h").contains("'fields', 2, 'fields_with_ttl', 1"));
        assert_eq!(client.number("hashttl_expired_fields"), 0);
    });
}

#[test]
fn a_key_that_can_get_no_ttl_has_no_stream() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job:=due key-prefixes job:a").start();
        assert_described(&mut server.client(), "job:a", ["missing", "0", "0", "nil", "'due'"]);
        assert_described(&mut server.client(), "job:b", ["missing", "0", "0", "nil", "nil"]);
    });
}

#[test]
fn a_reader_may_ask_about_its_own_keys_on_a_replica() {
    on_each(Host::each(), |host| {
        let primary = host.config().module("expiry-streams job:=due").start();
        let replica = primary.start_replica();
        let mut reader = user(&replica, "~job:* +auth +hexists +hashttl.inspect");
        assert_described(&mut reader, "job:1", ["missing", "0", "0", "nil", "'due'"]);
        reader.expect_error("HASHTTL.INSPECT other", "NOPERM");
        user(&replica, "~* +@all -hexists").expect_error("HASHTTL.INSPECT job:1", "NOPERM");
    });
}
