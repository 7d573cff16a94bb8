//! Events that name the fields.

use testkit::{Host, on_each};

#[test]
fn each_letter_has_its_format() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let mut events = server.client().subscribe("__subkey*");
        client.ok("SELECT 2; HSETEX myhash EX 900 FIELDS 2 f1 v é, v");
        assert_eq!(events.drain(), [""; 0], "the default is none");
        client.ok("HASHTTL.CONFIG SET subkey-events VITS; HEXPIRE myhash 800 FIELDS 3 f1 nope é,");
        let expected = [
            r"__subkeyspace@2__:myhash hexpire|2:f1,3:\xc3\xa9,",
            r"__subkeyevent@2__:hexpire 6:myhash|2:f1,3:\xc3\xa9,",
            r"__subkeyspaceitem@2__:myhash\nf1 hexpire",
            r"__subkeyspaceitem@2__:myhash\n\xc3\xa9, hexpire",
            r"__subkeyspaceevent@2__:hexpire|myhash 2:f1,3:\xc3\xa9,",
        ];
        assert_eq!(events.drain(), expected);
        client.ok("HASHTTL.CONFIG SET subkey-events IV; HPERSIST myhash FIELDS 1 nope; HSET myhash f1 w; HDEL myhash f1");
        client.ok("HSETEX \"a\nb\" EX 900 FIELDS 1 f v; HGETEX \"a\nb\" PERSIST FIELDS 1 f");
        assert_eq!(
            events.drain(),
            [
                r"__subkeyspaceitem@2__:myhash\nf1 hset",
                r"__subkeyspaceevent@2__:hset|myhash 2:f1",
                r"__subkeyspaceitem@2__:myhash\nf1 hdel",
                r"__subkeyspaceevent@2__:hdel|myhash 2:f1",
                r"__subkeyspaceevent@2__:hset|a\nb 1:f",
                r"__subkeyspaceevent@2__:hexpire|a\nb 1:f",
                r"__subkeyspaceevent@2__:hpersist|a\nb 1:f"
            ]
        );
    });
}

#[test]
fn each_expired_field_is_named_once_on_the_primary_and_on_its_replica() {
    on_each(Host::each(), |host| {
        let primary = host.config().module("subkey-events T").start();
        let replica = primary.start_replica();
        let mut subscribers = [&primary, &replica]
            .map(|server| server.client().subscribe("__subkeyevent@0__:hexpired"));
        let mut client = primary.client();
        client.ok("HSETEX myhash PX 1 FIELDS 1 f1 v");
        for subscriber in &mut subscribers {
            assert_eq!(subscriber.receive().unwrap(), "__subkeyevent@0__:hexpired 6:myhash|2:f1");
        }
        client.ok(&format!(
            "HSETEX h PX 1 FIELDS 900{}",
            (100..1000).map(|n| format!(" {n} v")).collect::<String>()
        ));
        client.eventually("EXISTS h", "0");
        replica.catch_up(&primary);
        for subscriber in &mut subscribers {
            let events = subscriber.drain();
            let mut fields: Vec<_> = events
                .iter()
                .flat_map(|event| event.split_once(" 1:h|").unwrap().1.split(','))
                .collect();
            fields.sort();
            assert_eq!(fields, (100..1000).map(|n| format!("3:{n}")).collect::<Vec<_>>());
        }
    });
}
