//! Sessions whose TTLs have been extended, before a failover.

use super::setup::TAGS;
use super::site::Site;
use testkit::{Client, now_ms, outlast, show, wait_until};

const SESSIONS: usize = 2000;

pub struct Sessions {
    keys: Vec<String>,
    /// When they would have ended.
    first_deadline: i64,
}

impl Sessions {
    /// Returns when the shard's primary has got past their first deadline. `None` if it serves no tag.
    pub fn extend(site: &Site, shard: usize) -> Option<Self> {
        let tag = (0..TAGS).find(|tag| site.shard_of(&format!("{{{tag}}}")) == shard)?;
        let keys: Vec<_> = (0..SESSIONS).map(|n| format!("{{{tag}}}sliding:{n}")).collect();
        let mut client = site.owner(&keys[0]).client();
        client.ok("MULTI");
        for key in &keys {
            client.load([
                format!("HSETEX {key} PX 50 FIELDS 1 f v"),
                format!("HEXPIRE {key} 9000 FIELDS 1 f"),
            ]);
        }
        client.ok("EXEC");
        let first_deadline = now_ms() + 50;

        // The clients also set deadlines that have just passed.
        outlast(150);
        wait_until("the timer is past the first deadline", || {
            now_ms() - client.number("hashttl_expiry_lag_ms") > first_deadline + 100
        });
        Some(Self { keys, first_deadline })
    }

    /// Promotes a replica. Its timer cannot run before the INFO, which must show none of the sessions.
    pub fn promote(&self, replica: &mut Client) {
        replica.send_all(&["REPLICAOF NO ONE", "INFO hashttl"]);
        replica.receive().extract_error().unwrap();
        let info = show(&replica.receive());
        let (_, rest) = info.split_once("expiry_lag_ms:").unwrap();
        let lag: i64 = rest.split('\\').next().unwrap().parse().unwrap();
        assert!(lag < now_ms() - self.first_deadline, "the promoted replica lags by {lag} ms");
    }

    pub fn assert_kept_and_delete(&self, primary: &mut Client) {
        let keys = self.keys.join(" ");
        primary.eventually(&format!("UNLINK {keys}"), &SESSIONS.to_string());
    }
}
