//! Files on mounts, as in a container. Each server gets mounts of its own from `unshare`.

use super::{at, expect};
use std::fs;
use testkit::sentinel::Sentinels;
use testkit::{Config, Host, Server};

fn after_mounting(script: &str, config: Config) -> Config {
    let script = format!("{script} && exec \"$@\"");
    let wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", &script, "sh"];
    Config { wrapper: wrapper.map(String::from).into(), ..config }
}

#[test]
#[ignore = "`make test-dist` runs it, since it needs the right to mount"]
fn no_rewrite_can_double_the_line_in_a_file_that_is_mounted_read_only() {
    let arguments = vec!["--loadmodule".into(), Server::library().display().to_string()];
    let config = Config { arguments, ..Host::named("redis-7.0").config().without_module() };
    let server = after_mounting("mount --bind -o ro server.conf server.conf", config).start();
    let _sentinels = Sentinels::watch(&server, 0, "");
    expect(&at(&server), 0, &["Next step: None."]);
    server.client().expect_error("CONFIG REWRITE", "Rewriting config file");
}

#[test]
#[ignore = "`make test-dist` runs it, since it needs the right to mount"]
fn a_good_library_on_a_noexec_mount_would_not_load() {
    let dir = tempfile::TempDir::new().unwrap();
    let copy = dir.path().join("libhashttl.so");
    fs::copy(Server::library(), &copy).unwrap();
    let script = format!("mount --bind -o noexec {0} {0}", dir.path().display());
    let mut server = after_mounting(&script, Host::named("redis-7.0").config()).start();
    let running = Server::library().display().to_string();
    server.edit_file(|file| file.replace(&running, copy.to_str().unwrap()));
    expect(&at(&server), 1, &["on a mount without noexec"]);
    server.kill();
    assert!(!server.launch_as_configured());
}
