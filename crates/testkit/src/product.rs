//! The library and the programs under test.

use super::{ROOT, give_up, require};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The file that the variable names, as `make` does for the build that we ship. Without it, the file
/// is built from the code as it is now, with its `debug_assert`s.
fn given_or_built(variable: &str, name: &str) -> PathBuf {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(build);
    let path = match std::env::var_os(variable).filter(|path| !path.is_empty()) {
        Some(given) => Path::new(ROOT).join(given),
        None => FOLDER.join(name),
    };
    require(&path);
    path
}

/// `cargo test` by itself builds neither a cdylib nor the programs of other packages.
fn build() -> PathBuf {
    let target = Path::new(ROOT).join("target");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--profile", "test", "--target-dir"]).arg(&target);
    if !cargo.current_dir(ROOT).status().is_ok_and(|status| status.success()) {
        give_up("There is nothing to test, since `cargo build --profile test` has failed.");
    }
    target.join("debug")
}

pub fn library() -> PathBuf {
    given_or_built("HASHTTL_LIBRARY", "libhashttl.so")
}

pub fn checker() -> PathBuf {
    given_or_built("HASHTTL_CHECKER", "hashttl-check")
}

pub fn rdb_tool() -> PathBuf {
    checker().with_file_name("hashttl-rdb")
}
