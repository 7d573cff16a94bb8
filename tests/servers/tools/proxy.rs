//! "Proxies and sync tools" in docs/deploying.md, with Debian's twemproxy.

use std::fs::{self, File};
use std::process::Command;
use testkit::{Client, Host, Process, ROOT, free_port, wait_until};

#[test]
fn twemproxy_passes_ordinary_commands_and_scripts() {
    let server = Host::named("redis-7.0").start();
    let port = free_port();
    let pool = format!(
        "pool:\n  listen: 127.0.0.1:{port}\n  redis: true\n  servers:\n   - 127.0.0.1:{}:1\n",
        server.port
    );
    fs::write(server.path("proxy.yml"), pool).unwrap();
    let root = format!("{ROOT}/.tools/nutcracker/usr");
    let mut command = Command::new(format!("{root}/sbin/nutcracker"));
    let log = server.path("proxy.log");
    command
        .env("LD_LIBRARY_PATH", format!("{root}/lib/x86_64-linux-gnu"))
        .args(["-a", "127.0.0.1", "-s", &free_port().to_string(), "-c"])
        .arg(server.path("proxy.yml"))
        // Its default log is in a folder that only the installed package has.
        .arg("-o")
        .arg(&log)
        .stderr(File::options().create(true).append(true).open(&log).unwrap());
    let mut proxy = Process::start(&mut command);
    wait_until("the proxy listens", || {
        if let Some(status) = proxy.0.try_wait().unwrap() {
            panic!("the proxy ended with {status}:\n{}", fs::read_to_string(&log).unwrap());
        }
        Client::connect(port).is_ok()
    });
    let mut client = Client::connect(port).unwrap();
    client.check(
        "HSET key field v other v -> 2
         EVAL \"return redis.call('HEXPIRE', KEYS[1], unpack(ARGV))\" 1 key 1 FIELDS 1 field -> [1]
         HSET key more v -> 1
         TYPE key -> +hash",
    );
    client.eventually("HGETALL key", "['other', 'v', 'more', 'v']");
    assert!(client.attempt(&["HEXPIRE key 9 FIELDS 1 other".into()]).is_err());
}
