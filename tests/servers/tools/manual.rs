//! The manual's tables and HELP say what the running module has, no more and no less.

use redis::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::{fs, path::Path, process::Command};
use testkit::manual::checker;
use testkit::{Client, Host, ROOT, on_each};

/// These are in the manual, but HELP spares operators the names.
const INTERNAL: [&str; 4] = ["hashttl.admin", "hashttl.noop", "hashttl.probe", "hashttl.select"];

fn page(name: &str) -> String {
    fs::read_to_string(format!("{ROOT}/docs/{name}.md")).unwrap()
}

/// The cells of each row of the first table under a heading, without the table's head.
fn table(page: &str, heading: &str) -> Vec<Vec<String>> {
    let (_, section) = page.split_once(&format!("\n## {heading}\n")).unwrap();
    let mut rows = Vec::new();
    for line in section.lines().skip_while(|line| !line.starts_with("|---")).skip(1) {
        let Some(cells) = line.strip_prefix("| ") else { break };
        rows.push(cells.split(" | ").map(String::from).collect());
    }
    rows
}

/// What stands between backticks.
fn quoted(cell: &str) -> Vec<&str> {
    cell.split('`').skip(1).step_by(2).collect()
}

/// The words in capitals, which is how the manual and HELP write commands. They come in lower case.
fn capital_words(text: &str) -> BTreeSet<String> {
    let mut words = BTreeSet::new();
    for word in text.split(|letter: char| !letter.is_ascii_alphanumeric() && !"._".contains(letter))
    {
        if word == word.to_uppercase() {
            words.insert(word.trim_end_matches('.').to_lowercase());
        }
    }
    words
}

fn commands(client: &mut Client) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for mut description in client.get::<Vec<Vec<Value>>>("COMMAND") {
        let name: String = redis::from_redis_value(description.remove(0)).unwrap();
        names.insert(name.to_lowercase());
    }
    names
}

/// The command that `name` is a twin of, if it is one.
fn native_of<'a>(name: &'a str, natives: &BTreeSet<String>) -> Option<&'a str> {
    let rest = name.strip_prefix("hashttl.")?;
    let native = rest.strip_prefix("plain.").unwrap_or(rest);
    // HASHTTL.CONFIG shares its last word with a native command, and nothing else.
    if natives.contains(native) && native != "config" { Some(native) } else { None }
}

#[test]
fn the_table_of_settings_has_each_with_its_default() {
    let mut documented = BTreeMap::new();
    for row in table(&page("operations"), "Settings") {
        // A default that is said in words, such as "all keys", is the empty value.
        let default = quoted(&row[1]).concat();
        documented.insert(quoted(&row[0]).concat(), default);
    }
    on_each(Host::each(), |host| {
        let server = host.start();
        let real: BTreeMap<String, String> = server.client().get("HASHTTL.CONFIG GET *");
        assert_eq!(real, documented);
    });
}

#[test]
fn the_table_of_info_has_each_field() {
    let mut documented = BTreeSet::new();
    for row in table(&page("operations"), "Monitoring") {
        documented.extend(quoted(&row[0]).iter().map(|name| format!("hashttl_{name}")));
    }
    // The row "`over_bound_0` to `over_bound_9`" names a range, of which the test fills the first.
    assert!(documented.remove("hashttl_over_bound_9"));
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job=due expiry-stream-maxlen 1").start();
        let mut client = server.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        client.load((0..500).map(|n| format!("HSETEX job PX 1 FIELDS 1 {n} v")));
        client.await_number("hashttl_streams_over_bound", 1);

        let info: String = client.get("INFO hashttl");
        let mut real = BTreeSet::new();
        for line in info.lines() {
            if let Some((name, _)) = line.split_once(':') {
                real.insert(name.to_string());
            }
        }
        assert_eq!(real, documented);
    });
}

#[test]
fn the_page_of_commands_and_help_name_each_command() {
    let documented = capital_words(&page("commands"));
    let oracle = Host::named("redis-8.2").config().without_module().start();
    let natives = commands(&mut oracle.client());
    on_each(Host::each(), |host| {
        let server = host.start();
        let bare = host.config().without_module().start();
        let all = commands(&mut server.client());
        let help: Vec<String> = server.client().get("HASHTTL.HELP");
        let in_help = capital_words(&help.join("\n"));

        for name in all.difference(&commands(&mut bare.client())) {
            let native = native_of(name, &natives);
            let is_documented = documented.contains(name)
                || native.is_some_and(|native| documented.contains(native));
            assert!(is_documented, "the manual lacks {name}");
            if name.starts_with("hashttl.")
                && native.is_none()
                && !INTERNAL.contains(&name.as_str())
            {
                assert!(in_help.contains(name), "HELP lacks {name}");
            }
        }
        for name in documented.union(&in_help) {
            // Only from 7.0 on is there a need for HASHTTL.SELECT.
            let is_needless = name == "hashttl.select" && host.version < (7, 0);
            if name.starts_with("hashttl.") && !is_needless {
                assert!(all.contains(name), "there is no {name}");
            }
        }
        for row in table(&page("commands"), "Field TTLs") {
            for call in quoted(&row[0]) {
                let name = call.split(' ').next().unwrap().to_lowercase();
                assert!(all.contains(&name), "there is no {name}");
            }
        }
    });
}

/// The part of a link that leads to this heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
}

fn broken_links(page: &Path) -> Vec<String> {
    let mut broken = Vec::new();
    for rest in fs::read_to_string(page).unwrap().split("](").skip(1) {
        let link = rest.split(')').next().unwrap();
        let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
        let text = fs::read_to_string(&target).unwrap_or_default();
        let has_heading = text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted);
        if !target.exists() || (!wanted.is_empty() && !has_heading) {
            broken.push(format!("{}: {link}", page.display()));
        }
    }
    broken
}

fn install() -> tempfile::TempDir {
    let dir = tempfile::TempDir::new().unwrap();
    let mut make = Command::new("make");
    make.args([
        "--silent",
        "install-files",
        &format!("DESTDIR={}", dir.path().display()),
        "DOCDIR=/doc",
        &format!("LIBRARY={}", checker().with_file_name("libhashttl.so").display()),
    ]);
    assert!(make.current_dir(ROOT).status().unwrap().success());
    dir
}

#[test]
fn the_installed_man_pages_and_completions_have_each_flag() {
    let dir = install();
    let read = |file: &str| fs::read_to_string(dir.path().join("usr/share").join(file)).unwrap();
    for call in ["hashttl-check", "hashttl-rdb convert", "hashttl-rdb import"] {
        let words: Vec<_> = call.split(' ').collect();
        let mut program = Command::new(dir.path().join("usr/bin").join(words[0]));
        let help =
            String::from_utf8(program.args(&words[1..]).arg("--help").output().unwrap().stdout);
        let help = help.unwrap();
        let (_, options) = help.split_once("Options:").unwrap();
        let lines = options.lines().map(str::trim).filter(|line| line.starts_with("--"));
        let flags: Vec<_> = lines.map(|line| line.split(' ').next().unwrap()).collect();
        assert!(flags.len() > 5, "{help}");

        let page = read(&format!("man/man1/{}.1", words.join("-"))).replace("\\-", "-");
        let completions = read(&format!("bash-completion/completions/{}", words[0]));
        for flag in flags {
            assert!(page.contains(flag) && completions.contains(flag), "{call} {flag}");
        }
    }
}

#[test]
fn every_link_in_the_installed_documents_leads_somewhere() {
    let dir = install();
    let mut pages = 0;
    let mut broken = Vec::new();
    for folder in ["doc", "doc/docs"] {
        for entry in fs::read_dir(dir.path().join(folder)).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|extension| extension == "md") {
                pages += 1;
                broken.extend(broken_links(&path));
            }
        }
    }
    assert!(pages > 15 && broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_examples_and_the_manual_name_the_image_of_this_version() {
    let mut named = 0;
    for folder in ["docs", "examples/containers", "packaging"] {
        for entry in fs::read_dir(format!("{ROOT}/{folder}")).unwrap() {
            let path = entry.unwrap().path();
            for tag in fs::read_to_string(&path).unwrap().split("hashttl:").skip(1) {
                if tag.starts_with(|letter: char| letter.is_ascii_digit()) {
                    assert!(tag.starts_with(env!("CARGO_PKG_VERSION")), "{}", path.display());
                    named += 1;
                }
            }
        }
    }
    assert!(named > 10);
}
