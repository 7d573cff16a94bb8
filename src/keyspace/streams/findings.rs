//! What HASHTTL.DOCTOR says about expiry streams.

use super::held;
use crate::{settings, stats::STATS};

pub fn all() -> Vec<String> {
    const STREAMS_SHOWN: usize = 10;
    let mut lines = Vec::new();
    for held::Summary { db, stream, obstacle, fields } in held::summaries(STREAMS_SHOWN) {
        let name = stream.escape_ascii();
        let cause = obstacle.cause();
        lines.push(format!(
            "{fields} expired fields are held back from \"{name}\" in database {db}: {cause}."
        ));
    }
    let trimmed = STATS.entries_trimmed.get();
    if trimmed > 0 {
        lines.push(format!(
            "{trimmed} entries were trimmed from expiry streams, read or not. Have the consumers delete \
            what they are done with, or raise expiry-stream-maxlen."
        ));
    }
    for prefix in
        settings::expiry_streams().prefixes().filter(|prefix| !settings::covers_some(prefix))
    {
        lines.push(format!(
            "The rule for \"{}\" in expiry-streams is outside key-prefixes, so it gets no fields.",
            prefix.escape_ascii()
        ));
    }
    lines
}
