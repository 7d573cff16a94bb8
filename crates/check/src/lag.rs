//! How long a replica takes to get what its primary has now. INFO's own `lag` is only the age of the
//! replica's last message.

use crate::access::{Access, Connection, Kind};
use crate::info::Info;
use crate::node::{Address, Failure, Lag};
use std::time::{Duration, Instant};

const PAUSE_BETWEEN_LOOKS: Duration = Duration::from_millis(5);

pub fn measure(access: &Access, replica: &Address, primary: &Address) -> Result<Lag, Failure> {
    let mut replica = access.connect(replica, Kind::Server)?;
    let goal = offset(&mut access.connect(primary, Kind::Server)?)?;
    let start = Instant::now();
    loop {
        let waited = start.elapsed();
        if offset(&mut replica)? >= goal {
            return Ok(Lag::Of(waited));
        }
        if waited >= access.timeout() {
            return Ok(Lag::Over(access.timeout()));
        }
        std::thread::sleep(PAUSE_BETWEEN_LOOKS);
    }
}

fn offset(connection: &mut Connection) -> Result<i64, Failure> {
    Info::parse(&connection.ask::<Vec<u8>>(&["INFO", "replication"])?).number("master_repl_offset")
}
