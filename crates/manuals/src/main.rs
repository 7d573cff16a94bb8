//! Writes the programs' man pages and shell completions under a folder such as /usr/share.
//!
//! It is a program of its own, since those in the packages may be for another processor.

#[allow(dead_code, reason = "only the descriptions of the flags are needed")]
#[path = "../../check/src/arguments.rs"]
mod check;
#[allow(dead_code, reason = "only the descriptions of the flags are needed")]
#[path = "../../rdb/src/arguments.rs"]
mod rdb;

use clap::{Command, CommandFactory, Parser};
use clap_complete::Shell;
use std::path::{Path, PathBuf};
use std::{fs, io};

#[derive(Parser)]
struct Arguments {
    share: PathBuf,
}

fn main() -> io::Result<()> {
    let Arguments { share } = Arguments::parse();
    write(check::Arguments::command(), &share)?;
    write(rdb::Command::command(), &share)
}

fn write(mut command: Command, share: &Path) -> io::Result<()> {
    let name = command.get_name().to_string();
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(command.clone(), pages)?;

    for (shell, folder, file) in [
        (Shell::Bash, "bash-completion/completions", name.clone()),
        (Shell::Zsh, "zsh/site-functions", format!("_{name}")),
        (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, &name, &mut script);
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(file), script)?;
    }
    Ok(())
}
