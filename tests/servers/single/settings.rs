//! Load arguments, CONFIG, INFO and HELP.

use testkit::{Host, on_each};

#[test]
fn a_bad_load_argument_stops_the_load_and_is_named() {
    on_each(Host::each(), |host| {
        for (args, message) in [
            ("colour %s%n", "unknown setting 'colour'"),
            ("active-expire", "'active-expire' has no value"),
            ("active-expire maybe", "bad value 'maybe' for 'active-expire'"),
            ("active-expire no active-expire no", "'active-expire' is given twice"),
            ("expire-cpu-percent 0", "bad value '0' for 'expire-cpu-percent'"),
            ("subkey-events SX", "bad value 'SX' for 'subkey-events'"),
            ("convert-at-once -1", "bad value '-1' for 'convert-at-once'"),
            ("expiry-streams job:", "bad value 'job:' for 'expiry-streams'"),
            ("expiry-stream-trim some", "bad value 'some' for 'expiry-stream-trim'"),
            ("key-prefixes a,,b", "bad value 'a,,b' for 'key-prefixes'"),
        ] {
            let log = host.config().module(args).refusal();
            assert!(log.contains(&format!("hashttl cannot load: {message}")), "{log}");
        }
    });
}

#[test]
fn a_failed_load_leaves_the_server_sound() {
    on_each(Host::each(), |host| {
        let server = host.config().without_module().start();
        let mut client = server.client();
        let library = testkit::Server::library();
        client.expect_error(
            &format!("MODULE LOAD \"{}\" active-expire no bad 1", library.display()),
            "Error loading",
        );
        client.ok(&format!(
            "HSET h f v; DEL h; MODULE LOAD \"{}\"; HSETEX h EX 900 FIELDS 1 f v",
            library.display()
        ));
        client.expect_error(
            &format!("MODULE LOAD \"{}\" active-expire no", library.display()),
            "Error loading",
        );
        client.check(
            "HGET h f -> 'v'\n HASHTTL.CONFIG GET active-expire -> ['active-expire', 'yes']",
        );
    });
}

#[test]
fn settings_change_at_run_time() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expire-cpu-percent 40 key-prefixes a:,b:").start();
        let mut client = server.client();
        client.check(
            "HASHTTL.CONFIG SET subkey-events TS -> +OK
             HASHTTL.CONFIG GET * -> ['active-expire', 'yes', 'expire-cpu-percent', '40', 'subkey-events', 'ST', 'key-prefixes', 'a:,b:', 'acl-sync', 'yes', 'report-version', '', 'convert-at-once', '65536', 'expiry-streams', '', 'expiry-stream-maxlen', '1000000', 'expiry-stream-trim', 'acknowledged', 'trusted-modules', '']
             HASHTTL.CONFIG SET key-prefixes c: -> -ERR 'key-prefixes' can be set only when the module is loaded
             HASHTTL.CONFIG SET expire-cpu-percent 101 -> -ERR bad value '101' for 'expire-cpu-percent': it must be a number from 1 to 100
             HASHTTL.CONFIG SET colour red -> -ERR unknown setting 'colour'",
        );
        if host.version >= (7, 0) {
            client.check(
                "CONFIG GET hashttl.subkey-events -> ['hashttl.subkey-events', 'ST']
                 CONFIG SET hashttl.active-expire no -> +OK
                 HSETEX a:1 PX 1 FIELDS 1 f v -> 1
                 HASHTTL.CONFIG GET active-expire -> ['active-expire', 'no']",
            );
            client.expect_error("CONFIG SET hashttl.expire-cpu-percent 0", "from 1 to 100");
            client.expect_error("CONFIG SET hashttl.key-prefixes c:", "immutable");
            client.ok("CONFIG SET hashttl.active-expire yes");
            client.eventually("EXISTS a:1", "0");
        }
    });
}

#[test]
fn the_config_file_overrides_a_load_argument() {
    on_each(Host::since(7, 0), |host| {
        let server = host
            .config()
            .module("expire-cpu-percent 40")
            .with("hashttl.expire-cpu-percent 60")
            .start();
        server.client().expect("HASHTTL.CONFIG GET *cpu*", "['expire-cpu-percent', '60']");
        assert!(host.config().with("hashttl.active-expire maybe").refusal().contains("yes or no"));
    });
}

#[test]
fn info_and_help() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSET h a 1 b 2 c 3; HEXPIRE h 900 FIELDS 2 a b; HSETEX g PX 1 FIELDS 1 f v; HASHTTL.HGET nope f");
        client.await_number("hashttl_hashes", 1);
        let [slowest, timer, runs] =
            ["hashttl_slowest_conversion_us", "hashttl_timer_cpu_ms", "hashttl_timer_runs"]
                .map(|field| client.number(field));
        let real = client.info(if host.is_valkey { "valkey_version" } else { "redis_version" });
        let expected = format!(
            "# hashttl hashttl_version:{} hashttl_hashes:1 hashttl_fields_with_ttl:2 hashttl_expired_fields:1 hashttl_expiry_lag_ms:0 \
             hashttl_timer_cpu_ms:{timer} hashttl_conversions:1 hashttl_slowest_conversion_us:{slowest} hashttl_routed_plain_calls:1 hashttl_scheduled_keys:1 \
             hashttl_release_in_progress:0 hashttl_released_hashes:0 hashttl_conversions_in_progress:0 \
             hashttl_stream_entries_added:0 hashttl_stream_entries_trimmed:0 hashttl_stream_entries_held:0 \
             hashttl_stream_entries_trimmed_unacked:0 hashttl_stream_entries_mismatched:0 hashttl_streams_over_bound:0 hashttl_hashes_added:2 hashttl_field_ttls_added:3 \
             hashttl_timer_runs:{runs} hashttl_failed_commands:0 hashttl_server_version:{real}",
            env!("CARGO_PKG_VERSION")
        );
        assert_eq!(
            client.get::<String>("INFO hashttl").split_whitespace().collect::<Vec<_>>().join(" "),
            expected
        );
        let help = client.run("HASHTTL.HELP");
        assert!(
            ["CHECK", "CONFIG", "CONVERT", "DOCTOR", "HELP", "NEXT", "RELEASE"]
                .iter()
                .all(|name| help.contains(&format!("+HASHTTL.{name}")))
        );
    });
}

#[test]
fn a_load_begins_from_the_defaults_even_if_the_library_has_stayed_in_memory() {
    on_each(Host::each(), |host| {
        let library = testkit::Server::library().display().to_string();
        // A library that is preloaded is never unloaded, as under musl.
        let wrapper = vec!["env".into(), format!("LD_PRELOAD={library}")];
        let server = testkit::Config { wrapper, ..host.config().without_module() }.start();
        let mut client = server.client();
        let arguments = "key-prefixes a: expiry-streams a:=due expire-cpu-precent 50";
        client.expect_error(&format!("MODULE LOAD \"{library}\" {arguments}"), "Error loading");
        client.ok(&format!("MODULE LOAD \"{library}\""));
        let defaults = host.start().client().run("HASHTTL.CONFIG GET *");
        client.expect("HASHTTL.CONFIG GET *", &defaults);
    });
}
