//! Bad input gets an error, changes nothing, and leaves the server running.

use crc::{CRC_64_REDIS, Crc};
use std::fs;
use tempfile::TempDir;
use testkit::{Client, Host, on_each, show};

/// The type byte and the module's id, which ends in the encoding version.
const HEADER: usize = 10;
/// The RDB version and the checksum.
const FOOTER: usize = 10;
const RECORD: &[u8] = b"\x01\x01fv\x01\x90\xcd\x79\x2f\x08";

/// Restores `body` with the footer of `sample` and a checksum that holds.
fn restore(client: &mut Client, sample: &[u8], body: &[u8]) -> String {
    let mut payload = [body, &sample[sample.len() - FOOTER..][..2]].concat();
    payload.extend(Crc::<u64>::new(&CRC_64_REDIS).checksum(&payload).to_le_bytes());
    show(&client.call(&[&b"RESTORE"[..], b"h", b"0", &payload, b"REPLACE"]))
}

/// A value as the server frames it.
fn value(sample: &[u8], count: u64, chunks: &[&[u8]]) -> Vec<u8> {
    let chunks = chunks.iter().flat_map(|chunk| [&[5, chunk.len() as u8], *chunk].concat());
    [&sample[..HEADER], &[2, 0x81], &count.to_be_bytes(), &chunks.collect::<Vec<_>>(), &[0]]
        .concat()
}

#[test]
fn corrupt_restore_payloads() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 1 kept 1");
        let sample: Vec<u8> = client.get("DUMP h");
        let good = value(&sample, 1, &[RECORD]);
        let mut newer = good.clone();
        newer[HEADER - 1] += 1;
        let mut bad = vec![
            newer,
            value(&sample, 0, &[]),
            value(&sample, 2, &[RECORD]),
            value(&sample, 4_000_000_000, &[RECORD]),
            value(&sample, u64::MAX - 1, &[RECORD]),
            value(&sample, 2, &[RECORD, RECORD]),
            value(&sample, 1, &[&RECORD.repeat(2)]),
            value(&sample, 1, &[b""]),
            value(&sample, 1, &[b"\xff\xff\xff\xff\x7f\x01fv"]),
            value(&sample, 1, &[b"\x01\x01fv\0\0\0\0\0\x7f"]),
        ];
        bad.extend((1..RECORD.len()).map(|len| value(&sample, 1, &[&RECORD[..len]])));
        // The footer's ten bytes are read as data, so a cut in the last ten is the server's to notice.
        bad.extend((HEADER..good.len() - FOOTER - 2).map(|len| good[..len].to_vec()));
        for body in bad {
            assert_eq!(
                restore(&mut client, &sample, &body),
                "-ERR Bad data format",
                "{}",
                body.escape_ascii()
            );
            client.expect("HGETALL h", "['kept', '1']");
        }
        assert!(server.log().contains("its encoding version is 2, and this hashttl reads 1"));
        assert_eq!(client.number("hashttl_hashes"), 1);
        assert_eq!(restore(&mut client, &sample, &good), "+OK");
        client.expect("HPEXPIRETIME h FIELDS 1 f", "[9000000000001]");
    });
}

#[test]
fn a_corrupt_or_truncated_rdb_stops_the_start() {
    on_each(Host::each(), |host| {
        let config = host.config().with("rdbchecksum no").with("rdbcompression no");
        let server = config.clone().start();
        server.client().ok("HSETEX h PXAT 9000000000001 FIELDS 1 f v; SAVE");
        let good = fs::read(server.path("dump.rdb")).unwrap();
        let record = good.windows(RECORD.len()).position(|window| window == RECORD).unwrap();
        let mut corrupt = good.clone();
        corrupt[record] = 0x7f;
        for (file, why) in [
            (&corrupt[..], "a field is cut short"),
            (&good[..record + 3], "it ends before its last field"),
        ] {
            let dir = TempDir::new().unwrap();
            fs::write(dir.path().join("dump.rdb"), file).unwrap();
            assert!(
                config.clone().refusal_in(dir).contains(&format!("cannot load a TTL hash: {why}"))
            );
        }
    });
}

#[test]
fn huge_counts_and_costly_patterns() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 1 f v; HSET plain f v");
        for count in ["2147483648", "4611686018427387903", "9223372036854775807"] {
            for call in
                ["HRANDFIELD h -N", "HRANDFIELD h -N WITHVALUES", "HASHTTL.HRANDFIELD plain -N"]
            {
                client.expect(
                    &call.replace("-N", &format!("-{count}")),
                    "-ERR value is out of range",
                );
            }
            for command in ["HEXPIRE h 9", "HTTL h", "HPERSIST h", "HGETEX h", "HGETDEL h"] {
                client.expect_error(&format!("{command} FIELDS {count} f"), "must match");
            }
            client
                .expect_error(&format!("HSETEX h FIELDS {count} f v"), "invalid number of fields");
            client.check(&format!(
                "HRANDFIELD h {count} -> ['f']\n HSCAN h {count} COUNT {count} -> ['0', ['f', 'v']]"
            ));
        }
        client.ok(&format!("HSET h {} v", "a".repeat(200_000)));
        client.expect(&format!("HSCAN h 0 MATCH {}b", "a*".repeat(30)), "['0', []]");
        client.expect_error(
            &format!("HSCAN h 0 MATCH *{}b", "a".repeat(100_000)),
            "pattern takes too long",
        );
    });
}

#[test]
fn malformed_stream_and_admin_commands() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h EXAT 9000000000 FIELDS 1 f v; SET s x");
        for call in [
            "HASHTTL.V1.SET h f w -1 g w",
            "HASHTTL.V1.SET h f w -1 g w -2",
            "HASHTTL.V1.SET h f w 70368744177664",
            "HASHTTL.V1.SET s f w -1",
            "HASHTTL.V1.DEADLINE h soon f",
            "HASHTTL.V1.DEL h",
            "HASHTTL.HGET",
            "HASHTTL.RELEASE NOW",
            "HASHTTL.CONFIG SET x",
            "HASHTTL.CONFIG SET %s%n %s%n",
            "HASHTTL.DOCTOR x",
            "MODULE UNLOAD hashttl",
        ] {
            client.expect_error(call, " ");
        }
        client.check("HGETALL h -> ['f', 'v']\n HEXPIRETIME h FIELDS 1 f -> [9000000000]");
    });
}
