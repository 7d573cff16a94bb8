//! The recipes of the manual. Their commands are read from it, and run just as they are written.

/// The config file after the manual's last step of leaving.
pub fn without_the_module(file: &str) -> String {
    file.lines()
        .filter(|line| !line.starts_with("loadmodule") && !line.starts_with("hashttl."))
        .map(|line| format!("{line}\n"))
        .collect()
}
