//! The examples run, with the client libraries' own methods and default protocols.

use crate::harness::{Host, ROOT};
use std::process::Command;

fn assert_runs(interpreter: &str, script: &str) {
    for host in Host::each() {
        let server = host.start();
        let output = Command::new(interpreter)
            .arg(format!("{ROOT}/examples/{script}"))
            .arg(server.port.to_string())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let printed = String::from_utf8(output.stdout).unwrap().replace([' ', '"', '\''], "");
        assert_eq!(printed, "TTLs:[-1,2,-2]\nNow:{user:alice,token:xyz}\nLater:{user:alice}\n");
    }
}

#[test]
fn redis_py() {
    assert_runs(&format!("{ROOT}/.tools/python/bin/python"), "python/session.py");
}

#[test]
fn node_redis() {
    assert_runs("node", "node/session.js");
}
