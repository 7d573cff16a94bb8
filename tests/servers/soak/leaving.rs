//! The last stage of a site: the module is taken out, and every server starts without it.

use super::site::Site;
use testkit::{Client, outlast, wait_until};

/// The longest of the short TTLs that the clients give their keys.
const KEYS_OWN_TTL: i64 = 400;

pub fn take_the_module_out(site: &mut Site) {
    let primaries: Vec<_> = site.shards.iter().map(|shard| shard[0]).collect();
    // An early rewrite must not pass for one that has come after the module's last command.
    for node in (0..site.nodes.len()).filter(|node| site.has_aof(*node)) {
        site.nodes[node].client().in_background("BGREWRITEAOF");
    }
    for node in &site.nodes {
        node.client().ok("HASHTTL.CONFIG SET expiry-streams none; ACL DELUSER worker caller");
    }
    for &primary in &primaries {
        let mut client = site.nodes[primary].client();
        client.ok("HASHTTL.RELEASE DROPTTL");
        client.await_number("hashttl_hashes", 0);
    }
    outlast(KEYS_OWN_TTL);
    for &primary in &primaries {
        // The scan deletes the keys whose own TTL has passed.
        site.nodes[primary].client().ok("SCAN 0 COUNT 1000000000");
    }
    site.assert_copies_agree();
    for node in &site.nodes {
        do_what_the_doctor_says(&mut node.client(), site.setup.hardened);
    }

    let digests = digests(site);
    for shard in &site.shards {
        for &node in shard.iter().rev() {
            site.nodes[node].shut_down();
        }
    }
    for node in &mut site.nodes {
        node.config.module = None;
        node.config.lines.retain(|line| !line.starts_with("user worker"));
        node.start();
    }
    site.assert_copies_agree();
    assert_eq!(self::digests(site), digests, "the data has changed without the module");
}

/// A hardened server has no BGSAVE, and saves when it shuts down.
fn do_what_the_doctor_says(client: &mut Client, is_hardened: bool) {
    wait_until("nothing needs the module", || {
        let mut findings: Vec<String> = client.get("HASHTTL.DOCTOR LEAVING");
        findings.retain(|line| !(is_hardened && line.ends_with("Run BGSAVE.")));
        for command in ["BGSAVE", "BGREWRITEAOF"] {
            if findings.iter().any(|line| line.contains(command)) {
                client.in_background(command);
            }
        }
        findings.iter().all(|line| line == "No problems found.")
    });
}

fn digests(site: &Site) -> Vec<String> {
    let command = format!("{} DIGEST", site.setup.debug());
    site.nodes.iter().map(|node| node.client().run(&command)).collect()
}
