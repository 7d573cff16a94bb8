//! The check takes the certificates that redis-cli takes.

use super::{at, expect, run};
use crate::clusters::site::{Kind, Pace, Site};
use std::process::Command;
use tempfile::TempDir;
use testkit::cluster::id;
use testkit::{Config, Host, Server, free_port};

/// The issuers `ca` and `stranger` have signed themselves. `ca` has issued `node`, and `old`, which
/// is of version 1.
pub struct Certificates(TempDir);

fn request(name: &str) -> String {
    format!(
        "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key"
    )
}

impl Certificates {
    pub fn make() -> Self {
        let dir = TempDir::new().unwrap();
        let commands = [
            format!("{} -x509 -out ca.crt", request("ca")),
            format!("{} -x509 -out stranger.crt", request("stranger")),
            format!(
                "{} -x509 -out node.crt -addext basicConstraints=CA:FALSE -CA ca.crt -CAkey ca.key",
                request("node")
            ),
            format!("{} -out old.csr", request("old")),
            "x509 -req -in old.csr -CA ca.crt -CAkey ca.key -out old.crt".into(),
        ];
        for args in commands {
            let made = Command::new("openssl").args(args.split(' ')).current_dir(&dir).output();
            assert!(made.unwrap().status.success(), "{args}");
        }
        Self(dir)
    }

    /// Debian's build has TLS.
    pub fn config(&self, name: &str, port: u16) -> Config {
        let path = self.0.path().display();
        Host::named("redis-7.0").config().with(&format!(
            "tls-port {port}\ntls-replication yes\ntls-ca-cert-file {path}/ca.crt\n\
             tls-cert-file {path}/{name}.crt\ntls-key-file {path}/{name}.key"
        ))
    }

    pub fn flags(&self, issuer: &str, name: &str) -> String {
        let path = self.0.path().display();
        format!(
            "--tls --cacert {path}/{issuer}.crt --cert {path}/{name}.crt --key {path}/{name}.key"
        )
    }
}

fn config_with_user(certificates: &Certificates, port: u16) -> Config {
    certificates.config("node", port).with("user checker on >p ~* &* +@all")
}

fn login(certificates: &Certificates, port: u16, issuer: &str) -> String {
    format!("-p {port} {} --user checker -a p", certificates.flags(issuer, "node"))
}

#[test]
fn with_a_clients_certificate_and_a_user() {
    let certificates = Certificates::make();
    let ports = [free_port(), free_port()];
    let primary = config_with_user(&certificates, ports[0]).start();
    let replica = config_with_user(&certificates, ports[1])
        .without_module()
        .with(&format!("replicaof 127.0.0.1 {}", ports[0]))
        .start();
    replica.catch_up(&primary);
    expect(
        &login(&certificates, ports[0], "ca"),
        1,
        &[&format!(":{} replica 7.0", ports[1]), "missing"],
    );
    replica
        .client()
        .ok(&format!("MODULE LOAD \"{}\"; CONFIG REWRITE", Server::library().display()));
    expect(&login(&certificates, ports[0], "ca"), 0, &["SAFE"]);
    expect(&login(&certificates, ports[0], "stranger"), 1, &["certificate"]);
    expect(&format!("{} --insecure", login(&certificates, ports[0], "stranger")), 0, &["SAFE"]);
    expect(&login(&certificates, ports[0], "missing"), 2, &["cannot read"]);
    expect("-p 99999", 2, &["invalid value"]);
}

#[test]
fn a_certificate_may_be_self_signed_or_of_version_1() {
    let certificates = Certificates::make();
    for name in ["ca", "old"] {
        let port = free_port();
        let _server = certificates.config(name, port).start();
        let args = format!("-p {port} {} --sni redis", certificates.flags("ca", name));
        let ping = Command::new("redis-cli").args(args.split(' ')).arg("PING").output().unwrap();
        assert_eq!(ping.stdout, b"PONG\n");
        expect(&args, 0, &["SAFE"]);
        expect(&format!("-p {port} {}", certificates.flags("stranger", name)), 1, &["certificate"]);
    }
}

#[test]
fn a_cluster_with_tls_is_safe_through_either_port() {
    let certificates = Certificates::make();
    let ports = [free_port(), free_port()];
    let [primary, replica] = ports.map(|port| {
        Kind::Cluster.config(certificates.config("node", port)).with("tls-cluster yes").start()
    });
    primary.client().ok("CLUSTER ADDSLOTSRANGE 0 16383");
    replica.client().ok(&format!("CLUSTER MEET 127.0.0.1 {}", ports[0]));
    replica.client().eventually(&format!("CLUSTER REPLICATE {}", id(&primary)), "+OK");
    let site = Site {
        kind: Kind::Cluster,
        shards: vec![vec![primary, replica]],
        sentinels: None,
        pace: Pace::Brisk,
    };
    site.catch_up();
    site.await_cluster();
    for (server, port) in site.servers().zip(ports) {
        for args in [at(server), format!("-p {port} {}", certificates.flags("ca", "node"))] {
            let (status, output) = run(&args);
            assert_eq!((status, output.matches(" ok").count()), (0, 2), "{output}");
        }
    }
}

#[test]
fn a_pair_that_replicates_without_tls_is_safe_and_its_plain_ports_get_no_password() {
    let certificates = Certificates::make();
    let ports = [free_port(), free_port()];
    let pair =
        ports.map(|port| certificates.config("node", port).with("tls-replication no").start());
    pair[1].follow(&pair[0]);
    for port in ports {
        let args = format!("-p {port} {} -a secret", certificates.flags("ca", "node"));
        let (status, output) = run(&args);
        assert_eq!((status, output.matches(" ok").count()), (0, 2), "{output}");
    }

    let mut replica = pair[1].client();
    replica.ok("CONFIG SET requirepass secret; CONFIG RESETSTAT");
    let args = format!("-p {} {} -a secret", ports[0], certificates.flags("ca", "node"));
    expect(&args, 1, &["sends no password there", "without --tls"]);
    assert_eq!(replica.info("cmdstat_auth"), "");
}
