//! Nothing is lost unasked.

use super::data::AMBIGUOUS_LENGTHS;
use super::{FAR, assert_refused, convert, data, messages, run, saved, snapshot, start_from};
use testkit::{Host, on_each, outlast};

#[test]
fn without_their_ttls_the_live_fields_load_on_a_stock_server() {
    on_each(Host::each(), |host| {
        let source = host.start_passive();
        data::fill(&source, 1, 300);
        let mut client = source.client();
        client.ok("HSET partly a 1 b 2; HPEXPIRE partly 1 FIELDS 1 a; PEXPIRE partly 900000");
        outlast(2);
        let expected = snapshot::values(&source);
        client.ok("HSETEX gone PX 1 FIELDS 1 f v; PEXPIRE gone 900000");
        outlast(2);

        let (plain, summary) = convert(&saved(&source), &host, "--drop field-ttls");
        assert!(summary.contains("does not need the hashttl module"), "{summary}");
        assert!(summary.contains("Dropped field-ttls"), "{summary}");
        let stock = start_from(host.config().without_module(), &plain);
        snapshot::assert_equal(&snapshot::values(&stock), &expected);
        assert!(stock.client().get::<i64>("TTL partly") > 0);
    });
}

#[test]
fn a_hash_that_has_no_ttl_left_becomes_plain() {
    on_each(Host::each(), |host| {
        let source = host.start();
        source.client().ok("HSETEX h EX 900 FIELDS 1 f v; HPERSIST h FIELDS 1 f");
        let (plain, _) = convert(&saved(&source), &host, "");
        start_from(host.config().without_module(), &plain).client().expect("HGET h f", "'v'");
    });
}

#[test]
fn a_replica_that_starts_from_the_result_does_not_resume_its_primary() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        primary.client().ok(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
        replica.catch_up(&primary);
        let (plain, _) = convert(&saved(&replica), &host, "--drop field-ttls");
        let config = host.config().with(&format!("replicaof 127.0.0.1 {}", primary.port));
        let second = start_from(config, &plain);
        second.catch_up(&primary);
        second.client().expect("HPEXPIRETIME h FIELDS 1 f", &format!("[{FAR}]"));
    });
}

#[test]
fn a_stream_rule_is_kept_or_dropped_as_asked() {
    let old = Host::named("redis-6.2");
    let source = old.config().module("expiry-streams job:=due active-expire no").start();
    let mut client = source.client();
    client.load((1..=4).map(|n| format!("HSETEX job:{n} PXAT {FAR} FIELDS 1 f v")));
    client.ok(&format!("HSETEX job:1 PX 1 FIELDS 1 due v; HSETEX other PXAT {FAR} FIELDS 1 f v"));
    let file = saved(&source);

    let same = start_from(old.config(), &convert(&file, &old, "").0);
    same.client().eventually("XLEN due", "1");
    assert_refused(&file, "--to redis-6.2 --drop field-ttls", &["--drop stream-rules"]);
    on_each(Host::newer(), |host| {
        let texts = ["4 hashes", "\"job:", "...", "--drop stream-rules", "--keep-stream-rules"];
        assert_refused(&file, &format!("--to {}", super::target(&host)), &texts);

        let (kept, summary) = convert(&file, &host, "--keep-stream-rules");
        assert!(summary.contains("needs the hashttl module, for 4 hashes"), "{summary}");
        let server = start_from(host.config(), &kept);
        server.client().eventually("XLEN due", "1");
        assert!(!server.client().is_ttl_hash("other"));

        let (dropped, _) = convert(&file, &host, "--drop stream-rules");
        let stock = start_from(host.config().without_module(), &dropped);
        stock.client().expect("HPEXPIRETIME job:2 FIELDS 1 f", &format!("[{FAR}]"));
    });
}

#[test]
fn functions_go_where_the_server_has_them() {
    let source = Host::named("redis-8.2").config().without_module().start();
    let code = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";
    source.client().call(&["FUNCTION", "LOAD", code]).extract_error().unwrap();
    let file = saved(&source);
    on_each(Host::each_and_newer(), |host| {
        if host.version >= (7, 0) {
            let server = start_from(host.config(), &convert(&file, &host, "").0);
            server.client().expect("FCALL one 0", "1");
        } else {
            assert_refused(
                &file,
                "--to redis-6.2",
                &["1 function library", "name=lib", "--drop functions"],
            );
            start_from(host.config(), &convert(&file, &host, "--drop functions").0);
        }
    });
}

#[test]
fn a_deadline_that_only_valkey_can_hold_is_moved_when_asked() {
    let source = Host::named("valkey-9.1").config().without_module().start();
    source.client().ok(&format!("HSETEX h PXAT {} FIELDS 1 f v", 1_i64 << 60));
    let file = saved(&source);
    on_each(["redis-6.2", "redis-8.2"], |name| {
        assert_refused(&file, &format!("--to {name}"), &["\"h\"", "--drop late-deadlines"]);
        let host = Host::named(name);
        let server = start_from(host.config(), &convert(&file, &host, "--drop late-deadlines").0);
        server.client().expect("HPEXPIRETIME h FIELDS 1 f", &format!("[{}]", (1_i64 << 46) - 1));
    });
}

#[test]
fn an_untested_server_gets_no_guess_at_its_back_length() {
    let source = Host::named("redis-7.0").start();
    let long = "y".repeat(AMBIGUOUS_LENGTHS[0]);
    source.client().ok(&format!("RPUSH list {long}; XADD short 1 f v"));
    assert!(run("convert --to valkey-9.2 - -", &saved(&source)).status.success());

    source.client().ok(&format!("XADD long 1 f {long}"));
    let file = saved(&source);
    assert_refused(&file, "--to valkey-9.2", &["1 stream (\"long\")", "--back-length"]);
    let output = run("convert --to valkey-9.2 --back-length short - -", &file);
    assert!(output.status.success(), "{}", messages(&output));
    let server = start_from(Host::named("valkey-9.1").config().without_module(), &output.stdout);
    snapshot::assert_equal(&snapshot::values(&server), &snapshot::values(&source));
}

#[test]
fn a_library_for_valkey_alone_is_refused_for_redis_or_gets_a_warning() {
    let redis = Host::named("redis-8.2");
    on_each(["valkey-8.1", "valkey-9.1"], |name| {
        let valkey = Host::named(name);
        let source = valkey.config().without_module().start();
        let load = |global: &str| {
            let function = "function() return server.call('PING') end";
            let code = format!("#!lua name=lib\n{global}.register_function('ping', {function})");
            source.client().call(&["FUNCTION", "LOAD", "REPLACE", &code]).extract_error().unwrap();
            saved(&source)
        };
        let file = load("server");
        assert_refused(&file, "--to redis-8.2", &["name=lib", "--drop functions"]);
        start_from(valkey.config(), &convert(&file, &valkey, "").0)
            .client()
            .expect("FCALL ping 0", "+PONG");

        let (converted, summary) = convert(&load("redis"), &redis, "");
        assert!(summary.contains("Warning") && summary.contains("name=lib"), "{summary}");
        start_from(redis.config(), &converted);
    });
}
