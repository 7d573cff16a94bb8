//! Loading the function libraries, which each primary needs by itself.

use crate::Result;
use crate::convert::{functions, write_command};
use crate::server::Deployment;
use crate::text::quoted;
use hashttl_access::{Connection, Failure};
use redis::Value as Reply;
use std::collections::HashMap;

/// Returns a line for each library that a primary has refused.
pub fn load<'a>(
    deployment: &Deployment,
    libraries: impl Iterator<Item = &'a Vec<u8>>,
    replace: bool,
) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for code in libraries {
        for node in &deployment.primaries {
            if let Some(why) =
                deployment.with(node, |connection| load_one(connection, code, replace))?
            {
                let name = quoted(functions::first_line(code));
                lines.push(format!(
                    "{} has refused the function library {name}: {why}",
                    node.address
                ));
            }
        }
    }
    Ok(lines)
}

/// Gives the server's error, unless it has the library now.
fn load_one(
    connection: &mut Connection,
    code: &[u8],
    replace: bool,
) -> std::result::Result<Option<String>, Failure> {
    if replace {
        write_command(connection, &[b"FUNCTION", b"LOAD", b"REPLACE", code])?;
    } else {
        write_command(connection, &[b"FUNCTION", b"LOAD", code])?;
    }
    let Reply::ServerError(error) = connection.receive_any("FUNCTION LOAD")? else {
        return Ok(None);
    };
    let details = error.details().unwrap_or_default();
    if details.contains("already exists") {
        let all: Vec<HashMap<String, Reply>> = connection.ask(&["FUNCTION", "LIST", "WITHCODE"])?;
        let wanted = Reply::BulkString(code.into());
        if all.iter().any(|library| library.get("library_code") == Some(&wanted)) {
            return Ok(None);
        }
    }
    Ok(Some(format!("{} {}", error.code(), details.replace(char::is_control, " "))))
}
