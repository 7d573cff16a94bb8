//! The commands that the check sends to one node.

use crate::access::{Connection, Kind};
use crate::info::Info;
use crate::node::{Address, ClusterView, Failure, Module, Saving, Watch};
use crate::verdict::Goal;
use std::collections::BTreeMap;
use std::time::Duration;

/// The channel on which each Sentinel greets the others, every two seconds.
const HELLO: &str = "__sentinel__:hello";

type Fields = BTreeMap<String, String>;

pub fn info(connection: &mut Connection) -> Result<Info, Failure> {
    let mut text: Vec<u8> = connection.ask(&["INFO", "everything"])?;
    if text.is_empty() {
        // An old Sentinel does not know that section.
        text = connection.ask(&["INFO"])?;
    }
    Ok(Info::parse(&text))
}

/// Adds what INFO does not have.
pub fn module(connection: &mut Connection, module: &mut Module, goal: Goal) -> Result<(), Failure> {
    module.findings = doctor(connection, &["HASHTTL.DOCTOR"])?;
    if goal == Goal::Stay && module.knows_risks() {
        module.risks = doctor(connection, &["HASHTTL.DOCTOR", "RISKS"])?;
    }
    if goal == Goal::Leave && module.knows_leaving() {
        module.obstacles = doctor(connection, &["HASHTTL.DOCTOR", "LEAVING"])?;
    }
    let settings: BTreeMap<String, Vec<u8>> = connection.ask(&["HASHTTL.CONFIG", "GET", "*"])?;
    for (name, value) in settings {
        module.settings.insert(name, value.escape_ascii().to_string());
    }
    Ok(())
}

fn doctor(connection: &mut Connection, words: &[&str]) -> Result<Vec<String>, Failure> {
    let lines: Vec<String> = connection.ask(words)?;
    if lines.is_empty() {
        return Err(Failure::NotUnderstood("the reply to HASHTTL.DOCTOR".into()));
    }
    Ok(lines.into_iter().filter(|line| line != "No problems found.").collect())
}

/// `None` if the server will not tell, as when CONFIG is renamed.
fn parameter(connection: &mut Connection, name: &str) -> Result<Option<String>, Failure> {
    match connection.ask::<Fields>(&["CONFIG", "GET", name]).map_err(Failure::from) {
        Ok(mut fields) => Ok(fields.remove(name)),
        Err(Failure::Refused(_)) => Ok(None),
        Err(failure) => Err(failure),
    }
}

/// For a server without an AOF.
pub fn saving(connection: &mut Connection) -> Result<Saving, Failure> {
    Ok(match parameter(connection, "save")?.as_deref() {
        Some("") => Saving::Off,
        Some(_) => Saving::On,
        None => Saving::Unknown,
    })
}

pub fn replicates_without_tls(connection: &mut Connection) -> Result<bool, Failure> {
    Ok(parameter(connection, "tls-replication")?.as_deref() == Some("no"))
}

pub fn cluster(connection: &mut Connection) -> Result<ClusterView, Failure> {
    let text: String = connection.ask(&["CLUSTER", "NODES"])?;
    let Some(mut view) = ClusterView::parse(&text) else {
        return Err(Failure::NotUnderstood("the reply to CLUSTER NODES".into()));
    };
    match connection.ask::<Vec<u8>>(&["CLUSTER", "INFO"]).map_err(Failure::from) {
        Ok(text) => view.is_up = Info::parse(&text).text("cluster_state")? == "ok",
        // For a user who may run CLUSTER NODES alone, the slots decide.
        Err(Failure::Refused(_)) => {}
        Err(failure) => return Err(failure),
    }
    Ok(view)
}

pub fn has_sentinels(connection: &mut Connection) -> Result<bool, Failure> {
    let (_, subscribers): (String, u64) = connection.ask(&["PUBSUB", "NUMSUB", HELLO])?;
    Ok(subscribers > 0)
}

/// Waits for a greeting, and returns that Sentinel's address and its name for the primary.
pub fn greeting(mut connection: Connection) -> Result<(Address, String), Failure> {
    connection.ask::<(String, String, u64)>(&["SUBSCRIBE", HELLO])?;
    // A greeting can be two seconds away, and each wait lasts at least one.
    let mut message = connection.receive::<(String, String, String)>("SUBSCRIBE");
    for _ in 0..2 {
        if matches!(message, Err(hashttl_access::Failure::Unreachable(_))) {
            message = connection.receive("SUBSCRIBE");
        }
    }
    let (_, _, text) = message?;
    let parts: Vec<&str> = text.split(',').collect();
    let [host, port, _, _, name, ..] = parts[..] else {
        return Err(Failure::NotUnderstood("a Sentinel's greeting".into()));
    };
    Ok((Address::Tcp(host.into(), port.parse().unwrap_or(0)), name.into()))
}

/// The names of all the primaries that a Sentinel watches.
pub fn watched_names(connection: &mut Connection) -> Result<Vec<String>, Failure> {
    let mut names = Vec::new();
    for primary in connection.ask::<Vec<Fields>>(&["SENTINEL", "MASTERS"])? {
        names.push(field(&primary, "name")?.into());
    }
    Ok(names)
}

pub fn watch(connection: &mut Connection, name: &str) -> Result<Watch, Failure> {
    let primary: Fields = connection.ask(&["SENTINEL", "MASTER", name])?;
    let Ok(quorum) = field(&primary, "quorum")?.parse() else {
        return Err(Failure::NotUnderstood("a Sentinel's quorum".into()));
    };
    let Ok(down_after) = field(&primary, "down-after-milliseconds")?.parse() else {
        return Err(Failure::NotUnderstood("a Sentinel's down-after-milliseconds".into()));
    };
    let down_after = Duration::from_millis(down_after);
    let is_down = field(&primary, "flags")?.split(',').any(|flag| flag == "s_down");
    Ok(Watch { name: name.into(), primary: address(&primary)?, is_down, quorum, down_after })
}

/// The replicas and the other Sentinels of the primary of that name.
pub fn watched_nodes(
    connection: &mut Connection,
    name: &str,
) -> Result<Vec<(Address, Kind)>, Failure> {
    let mut nodes = Vec::new();
    for replica in connection.ask::<Vec<Fields>>(&["SENTINEL", "REPLICAS", name])? {
        nodes.push((address(&replica)?, Kind::Server));
    }
    for sentinel in connection.ask::<Vec<Fields>>(&["SENTINEL", "SENTINELS", name])? {
        nodes.push((address(&sentinel)?, Kind::Sentinel));
    }
    Ok(nodes)
}

fn address(fields: &Fields) -> Result<Address, Failure> {
    Ok(Address::Tcp(field(fields, "ip")?.into(), field(fields, "port")?.parse().unwrap_or(0)))
}

fn field<'a>(fields: &'a Fields, name: &str) -> Result<&'a str, Failure> {
    match fields.get(name) {
        Some(value) => Ok(value),
        None => Err(Failure::NotUnderstood(format!("a Sentinel's reply without {name}"))),
    }
}
