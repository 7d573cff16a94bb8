//! A file's first nine bytes, and what to do if they are those of another format.

use super::Version;
use crate::{Error, Result, text::quoted};

const AOF_ADVICE: &str = "Start a server on that AOF, run SAVE, and give its dump.rdb";

pub fn aof_start_error() -> Error {
    Error::Input(format!("it is the start of an AOF, without the later writes. {AOF_ADVICE}"))
}

fn number(digits: &[u8]) -> Option<u16> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

pub fn parse(header: &[u8]) -> Result<Version> {
    let mut version = None;
    if let Some(digits @ [_, _, _, _]) = header.strip_prefix(b"REDIS") {
        version = number(digits).map(Version::redis);
    } else if let Some(digits @ [_, _, _]) = header.strip_prefix(b"VALKEY") {
        version = number(digits).map(Version::valkey);
    }
    let Some(version) = version else { return Err(Error::Input(name_other_format(header))) };
    if !version.is_known() {
        return Err(Error::Input(format!("hashttl-rdb does not know the version {version}")));
    }
    Ok(version)
}

fn name_other_format(start: &[u8]) -> String {
    const PACKERS: [(&[u8], &str, &str); 6] = [
        (b"\x28\xb5\x2f\xfd", "Zstandard", "zstd -dc"),
        (b"\xfd7zXZ", "xz", "xz -dc"),
        (b"BZh", "bzip2", "bzip2 -dc"),
        (b"\x04\x22\x4d\x18", "LZ4", "lz4 -dc"),
        (b"PK\x03\x04", "zip", "unzip -p"),
        (b"\x1f\x8b", "gzip twice", "gzip -dc"),
    ];
    for (magic, name, command) in PACKERS {
        if start.starts_with(magic) {
            return format!(
                "it is compressed with {name}. Unpack it, as in `{command} FILE | hashttl-rdb ... -`"
            );
        }
    }
    if start.starts_with(b"VCS") {
        "Valkey has compressed it with LZ4. Unpack it, as in `tail -c +8 FILE | lz4 -dc | hashttl-rdb ... -`"
            .into()
    } else if start.is_empty() {
        "it is empty".into()
    } else if start.starts_with(b"*") || start.starts_with(b"#TS:") {
        format!("it is an AOF. {AOF_ADVICE}")
    } else if start.starts_with(b"file ") {
        format!("it is the manifest of an AOF. {AOF_ADVICE}")
    } else {
        format!("it is no RDB file, since it begins with {}", quoted(start))
    }
}
