//! Files as people keep them, damaged ones, and what becomes of the output.

use super::{FAR, assert_refused, convert, data, messages, run, saved};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};
use tempfile::TempDir;
use testkit::manual::rdb_tool;
use testkit::{Host, on_each};

const CONVERT: &str = "$TOOL convert --to redis-8.2";

/// A folder with the file `in.rdb`, and that file's bytes.
fn folder() -> (TempDir, Vec<u8>) {
    let server = Host::named("redis-7.0").start();
    server.client().ok(&format!("HSETEX \u{1b}key PXAT {FAR} FIELDS 1 field value"));
    let file = saved(&server);
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("in.rdb"), &file).unwrap();
    (dir, file)
}

fn shell(dir: &TempDir, script: &str) -> Output {
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).env("TOOL", rdb_tool()).current_dir(dir.path()).output().unwrap()
}

fn names_in(dir: &TempDir) -> Vec<String> {
    let mut names = Vec::new();
    for entry in fs::read_dir(dir.path()).unwrap() {
        names.push(entry.unwrap().file_name().into_string().unwrap());
    }
    names.sort();
    names
}

#[test]
fn it_takes_files_gzipped_padded_without_a_checksum_and_from_a_pipe() {
    let (dir, file) = folder();
    let (expected, _) = convert(&file, &Host::named("redis-8.2"), "");
    for source in [
        "cat in.rdb",
        "gzip -c in.rdb",
        "head -c 20 in.rdb | gzip; tail -c +21 in.rdb | gzip",
        "cat in.rdb; head -c 512 /dev/zero",
        "gzip -c in.rdb; head -c 512 /dev/zero",
        "head -c -8 in.rdb; head -c 8 /dev/zero",
        "cat in.rdb; printf %040x 255",
    ] {
        for rest in [format!("| {CONVERT} - -"), format!("> kept; {CONVERT} kept /dev/stdout")] {
            let output = shell(&dir, &format!("({source}) {rest}"));
            assert!(output.stdout == expected, "{source}: {}", messages(&output));
        }
    }
}

#[test]
fn it_reads_what_redis_cli_fetches() {
    // Valkey 9 refuses to send its field TTLs to that program.
    on_each(Host::each().chain([Host::named("redis-8.2")]), |host| {
        on_each(["yes", "no"], |is_diskless| {
            let server = host.config().with(&format!("repl-diskless-sync {is_diskless}")).start();
            server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
            let script = format!("redis-cli -p {} --rdb - | $TOOL inspect -", server.port);
            let output = shell(&TempDir::new().unwrap(), &script);
            let report = String::from_utf8_lossy(&output.stdout);
            assert!(report.contains("Fields with a TTL: 1"), "{}", messages(&output));
        });
    });
}

#[test]
fn another_format_is_named_with_what_to_do() {
    for (start, texts) in [
        (&b"*2\r\n$6\r\nSELECT\r\n"[..], ["an AOF", "run SAVE"]),
        (b"file appendonly.aof.1.base.rdb seq 1 type b", ["manifest", "run SAVE"]),
        (b"\x28\xb5\x2f\xfd......", ["Zstandard", "zstd -dc"]),
        (b"\xfd7zXZ\0", ["xz", "xz -dc"]),
        (b"VCS\x01\x01\x00\x01\x04\x22\x4d\x18", ["LZ4", "tail -c +8 FILE | lz4 -dc"]),
        (b"REDIS0016\xff", ["does not know", "REDIS0016"]),
        (b"", ["byte 0", "empty"]),
        (b"\x1b[2Jhello", ["no RDB", "\\x1b[2J"]),
        (b"VALKEY080\x18\x01k", ["type 24 of VALKEY080", "key \"k\""]),
    ] {
        assert_refused(start, "--to redis-8.2", &texts);
    }

    on_each(["redis-6.2", "redis-7.0"], |name| {
        let server = Host::named(name).config().with_aof().start();
        server.client().ok("SET early v");
        server.client().in_background("BGREWRITEAOF");
        server.client().ok("SET late v");
        let base = ["appendonly.aof", "appendonlydir/appendonly.aof.2.base.rdb"];
        let file = base.iter().find_map(|name| fs::read(server.path(name)).ok()).unwrap();
        assert_refused(&file, "--to redis-8.2", &["an AOF", "run SAVE"]);
        let report = String::from_utf8(run("inspect -", &file).stdout).unwrap();
        assert!(
            report.contains("later writes are missing") && report.contains("Keys: 1 "),
            "{report}"
        );
        assert!(messages(&run("inspect --json -", &file)).contains("later writes are missing"));
        let output = run(&format!("inspect {}", server.path("").display()), b"");
        assert!(output.status.code() == Some(1) && messages(&output).contains("a folder"));
    });
}

#[test]
fn damage_gets_one_line_with_the_place_and_leaves_the_output_as_it_was() {
    let (dir, file) = folder();
    fs::write(dir.path().join("old.rdb"), "old").unwrap();
    let value = file.windows(5).position(|bytes| bytes == b"value").unwrap();
    let mut changed = file.clone();
    changed[value] = b'V';
    let huge_length = b"REDIS0009\x00\x01k\x81\x7f\xff\xff\xff\xff\xff\xff\xff";
    let huge_unpacked = b"REDIS0009\x10\x01k\xc3\x01\x81\0\0\xff\xff\xff\xff\xff\xff\0";
    for (damaged, text) in [
        (&file[..value], "in the key \"\\x1bkey\": it ends too early"),
        (&changed, "the checksum is wrong"),
        (&[&file[..], b"*1"].concat(), "follows the end"),
        (huge_length, "at byte 21, in the key \"k\": it ends too early"),
        (huge_unpacked, "impossible length"),
    ] {
        fs::write(dir.path().join("in.rdb"), damaged).unwrap();
        for script in
            [format!("{CONVERT} in.rdb old.rdb"), format!("cat in.rdb | {CONVERT} - new.rdb")]
        {
            let output = shell(&dir, &script);
            let message = messages(&output);
            assert_eq!(output.status.code(), Some(1));
            assert!(message.contains(text) && message.lines().count() == 1, "{message}");
            assert_eq!(names_in(&dir), ["in.rdb", "old.rdb"]);
            assert_eq!(fs::read(dir.path().join("old.rdb")).unwrap(), b"old");
        }
    }
}

#[test]
fn no_damage_to_a_file_without_a_checksum_makes_it_crash() {
    on_each(["redis-6.2", "redis-8.2", "valkey-9.1"], |name| {
        let config = super::with_field_ttls(&Host::named(name));
        let server = config.with("rdbchecksum no\nrdbcompression no").start();
        data::fill(&server, 5, 25);
        let file = saved(&server);
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..100 {
            let mut damaged = file.clone();
            for _ in 0..3 {
                damaged[rng.usize(9..file.len())] = rng.u8(..);
            }
            let args = rng.choice([
                "convert --to redis-6.0 - -",
                "convert --to redis-8.10 - -",
                "inspect --json -",
            ]);
            let output = run(args.unwrap(), &damaged);
            assert!(matches!(output.status.code(), Some(0 | 1)), "{}", messages(&output));
        }
    });
}

#[test]
fn the_output_is_no_more_readable_than_the_input() {
    let (dir, _) = folder();
    for (script, mode) in [
        (format!("chmod 644 in.rdb; {CONVERT} in.rdb out.rdb"), 0o644),
        (format!("chmod 600 in.rdb; {CONVERT} in.rdb out.rdb"), 0o600),
        (format!("chmod 660 in.rdb; {CONVERT} in.rdb out.rdb"), 0o640),
        (format!("cat in.rdb | {CONVERT} - out.rdb"), 0o600),
    ] {
        assert!(shell(&dir, &script).status.success());
        let permissions = fs::metadata(dir.path().join("out.rdb")).unwrap().permissions();
        assert_eq!(permissions.mode() & 0o777, mode, "{script}");
    }
}

#[test]
fn a_bad_argument_gives_2_and_the_input_is_never_replaced() {
    let (dir, file) = folder();
    assert!(shell(&dir, "ln in.rdb hard; ln -s in.rdb soft").status.success());
    for (script, text) in [
        ("$TOOL convert --to redis-5.0 in.rdb out".into(), "redis-6.0, redis-6.2"),
        (format!("{CONVERT} --drop all in.rdb out"), "field-ttls"),
        (format!("{CONVERT} --replace in.rdb out"), "--commands"),
        (format!("{CONVERT} --keep-stream-rules --drop field-ttls in.rdb out"), "does not go with"),
        (format!("{CONVERT} in.rdb ./in.rdb"), "replace the input"),
        (format!("{CONVERT} in.rdb hard"), "replace the input"),
        (format!("{CONVERT} - soft < in.rdb"), "replace the input"),
        (format!("{CONVERT} in.rdb - >> in.rdb"), "replace the input"),
    ] {
        let output = shell(&dir, &script);
        assert_eq!(output.status.code(), Some(2), "{script}");
        assert!(messages(&output).contains(text), "{}", messages(&output));
        assert_eq!(fs::read(dir.path().join("in.rdb")).unwrap(), file);
        assert_eq!(names_in(&dir), ["hard", "in.rdb", "soft"]);
    }
}

#[test]
fn an_error_names_the_output_or_the_folder_and_a_closed_pipe_is_quiet() {
    let (dir, _) = folder();
    for (script, start) in [
        (
            format!("{CONVERT} in.rdb /dev/full"),
            "\"/dev/full\": the output cannot be written: No space",
        ),
        (
            format!("trap '' XFSZ; ulimit -f 0; {CONVERT} in.rdb out"),
            "\"out\": the output cannot be",
        ),
        (
            format!("TMPDIR=/missing {CONVERT} in.rdb -"),
            "a temporary file cannot be written in \"/missing\"",
        ),
        ("$TOOL inspect --json in.rdb >/dev/full".into(), "\"-\": the output cannot be written"),
    ] {
        let output = shell(&dir, &script);
        assert_eq!(output.status.code(), Some(1), "{script}");
        assert!(messages(&output).starts_with(&format!("error: {start}")), "{}", messages(&output));
        assert_eq!(names_in(&dir), ["in.rdb"]);
    }

    let server = Host::named("redis-7.0").start();
    server.client().load((0..20_000).map(|n| format!("HSET {n} f v")));
    fs::write(dir.path().join("in.rdb"), saved(&server)).unwrap();
    let output = shell(&dir, "$TOOL inspect --json in.rdb | head -1");
    assert!(output.stdout.starts_with(b"{") && output.stderr.is_empty(), "{}", messages(&output));
}

#[test]
fn the_base_that_a_replica_has_made_of_its_full_sync_is_no_backup() {
    let config = Host::named("valkey-9.1").config().without_module().with("repl-diskless-sync no");
    let primary = config.clone().start();
    let replica = config.with_aof().start();
    replica.follow(&primary);
    replica.client().await_number("aof_rewrite_in_progress", 0);
    let folder = fs::read_dir(replica.path("appendonlydir")).unwrap();
    let mut paths = folder.map(|entry| entry.unwrap().path().display().to_string());
    let base = paths.find(|path| path.ends_with(".base.rdb")).unwrap();
    let output = run(&format!("convert --to redis-8.2 {base} -"), b"");
    assert!(!output.status.success() && messages(&output).contains("start of an AOF"));
}

#[test]
fn a_value_that_does_not_fit_into_memory_gets_one_line_and_leaves_no_file() {
    let dir = TempDir::new().unwrap();
    let size: u32 = 120_000_000;
    let start = [&b"REDIS0009\x00\x01k\x80"[..], &size.to_be_bytes()].concat();
    let file = [&start, &vec![b'x'; size as usize], &b"\xff\0\0\0\0\0\0\0\0"[..]].concat();
    fs::write(dir.path().join("in.rdb"), file).unwrap();
    for kilobytes in [100_000, 220_000] {
        let output =
            shell(&dir, &format!("ulimit -v {kilobytes}; {CONVERT} --commands in.rdb out"));
        let message = messages(&output);
        assert!(message.contains("fit into memory") && message.lines().count() == 1, "{message}");
        assert_eq!((output.status.code(), names_in(&dir)), (Some(1), vec!["in.rdb".into()]));
    }
}
