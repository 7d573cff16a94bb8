//! The files in examples/containers, and the Dockerfile. No container engine runs here: each
//! example's own arguments and configuration go to a real server, with only the paths and addresses replaced.
//! scripts/test-image.sh builds the image itself.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;
use tempfile::TempDir;
use testkit::manual::check;
use testkit::{Config, Host, ROOT, Server, on_each};
use yaml_rust2::{Yaml, YamlLoader};

/// Where the Dockerfile puts them.
const LIBRARY: &str = "/usr/lib/hashttl/libhashttl.so";
const CHECKER: &str = "/usr/bin/hashttl-check";

fn read(file: &str) -> String {
    fs::read_to_string(format!("{ROOT}/{file}")).unwrap()
}

fn example(name: &str) -> Yaml {
    YamlLoader::load_from_str(&read(&format!("examples/containers/{name}"))).unwrap().remove(0)
}

/// The files that a container sees.
struct Pod {
    volume: TempDir,
    /// Where the server's container has the volume.
    mount: Option<String>,
}

impl Pod {
    fn of_our_image() -> Self {
        Self { volume: TempDir::new().unwrap(), mount: None }
    }

    /// Runs the init container's command, and mounts its volume as the server's container does.
    fn after(init: &Yaml, volumes: &Yaml, mounts: &Yaml) -> Self {
        let init_mount = &init["volumeMounts"][0];
        assert_eq!(volumes[0]["name"], init_mount["name"]);
        assert_eq!(mounts[0]["name"], init_mount["name"]);
        let mut pod = Self::of_our_image();
        pod.mount = init_mount["mountPath"].as_str().map(String::from);
        let words = pod.words(&init["command"]);
        assert!(Command::new(&words[0]).args(&words[1..]).status().unwrap().success());
        assert!(pod.volume.path().join("hashttl-check").exists());
        pod.mount = mounts[0]["mountPath"].as_str().map(String::from);
        pod
    }

    fn here(&self, text: &str) -> String {
        let words = text.split(' ').map(|word| match &self.mount {
            _ if word == LIBRARY => Server::library().display().to_string(),
            _ if word == CHECKER => testkit::manual::checker().display().to_string(),
            Some(mount) if word.starts_with(mount) => {
                word.replacen(mount, self.volume.path().to_str().unwrap(), 1)
            }
            _ => word.into(),
        });
        words.collect::<Vec<_>>().join(" ")
    }

    fn words(&self, list: &Yaml) -> Vec<String> {
        list.as_vec().unwrap().iter().map(|word| self.here(word.as_str().unwrap())).collect()
    }
}

fn start_with_arguments(host: &Host, arguments: Vec<String>) -> Server {
    Config { arguments, has_file: false, ..host.config() }.start()
}

/// It has the module, also after a restart, and the check finds no risk.
fn assert_it_works(server: &mut Server) {
    server.client().ok("HSETEX h EX 900 FIELDS 1 f v; SAVE");
    server.shut_down();
    server.restart_with_own_file(str::to_string);
    server.client().expect("HGET h f", "'v'");
    let output = check(&format!("-p {}", server.port));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

#[test]
fn the_compose_file() {
    let services = &example("compose.yaml")["services"];
    let pod = Pod::of_our_image();
    on_each(Host::each(), |host| {
        let mut primary = start_with_arguments(&host, pod.words(&services["redis-1"]["command"]));
        assert_it_works(&mut primary);
        let words = pod.words(&services["redis-2"]["command"]).join(" ");
        let words = words.replace("redis-1 6379", &format!("127.0.0.1 {}", primary.port));
        // Without a config file, a full sync waits five seconds for more replicas.
        primary.client().ok("CONFIG SET repl-diskless-sync-delay 0");
        let replica = start_with_arguments(&host, words.split(' ').map(String::from).collect());
        replica.catch_up(&primary);
        replica.client().expect("HGET h f", "'v'");
        assert!(check(&format!("-p {}", replica.port)).status.success());
    });
}

#[test]
fn the_stateful_set() {
    let spec = &example("statefulset.yaml")["spec"]["template"]["spec"];
    let container = &spec["containers"][0];
    let pod = Pod::after(&spec["initContainers"][0], &spec["volumes"], &container["volumeMounts"]);
    on_each(Host::each(), |host| {
        assert_it_works(&mut start_with_arguments(&host, pod.words(&container["args"])));
    });
}

#[test]
fn the_values_for_bitnamis_chart() {
    let values = example("bitnami-values.yaml");
    assert!(values["image"]["tag"].as_str().unwrap().starts_with("7.2."));
    for role in [&values["master"], &values["replica"]] {
        assert_eq!(role["updateStrategy"]["type"].as_str(), Some("OnDelete"));
        let pod = Pod::after(
            &role["initContainers"][0],
            &role["extraVolumes"],
            &role["extraVolumeMounts"],
        );
        // The chart has no main config file, and includes these lines from the command line.
        let file = pod.volume.path().join("redis.conf");
        fs::write(&file, pod.here(values["commonConfiguration"].as_str().unwrap())).unwrap();
        on_each(Host::each(), |host| {
            let arguments = vec!["--include".into(), file.display().to_string()];
            assert_it_works(&mut start_with_arguments(&host, arguments));
        });
    }
}

#[test]
fn the_values_for_valkeys_chart() {
    let values = example("valkey-values.yaml");
    assert_eq!(values["dataStorage"]["enabled"].as_bool(), Some(true));
    assert_eq!(values["deploymentStrategy"].as_str(), Some("Recreate"));
    let pod = Pod::after(
        &values["extraInitContainers"][0],
        &values["extraVolumes"],
        &values["extraVolumeMounts"],
    );
    // The chart appends these lines to the main config file.
    let lines = pod.here(values["valkeyConfig"].as_str().unwrap());
    assert_it_works(&mut Host::named("valkey-8.1").config().without_module().with(&lines).start());
}

#[test]
fn the_resource_for_spotahomes_operator() {
    let words = Pod::of_our_image().words(&example("spotahome.yaml")["spec"]["redis"]["command"]);
    assert_eq!(words[..2], ["redis-server", "/redis/redis.conf"]);
    on_each(Host::each(), |host| {
        let config = Config { arguments: words[2..].to_vec(), ..host.config().without_module() };
        assert_it_works(&mut config.start());
    });
}

/// The shell command of a Dockerfile's only RUN.
fn run_line(dockerfile: &str) -> String {
    let text = read(dockerfile).replace("\\\n", "");
    text.lines().find_map(|line| line.strip_prefix("RUN ")).unwrap().into()
}

#[test]
fn the_image_for_opstrees_operator() {
    let script = run_line("examples/containers/opstree.Dockerfile");
    on_each(Host::each(), |host| {
        let mut server = host.config().without_module().start();
        let script = script
            .replace(LIBRARY, Server::library().to_str().unwrap())
            .replace("/etc/redis/redis.conf", server.path("server.conf").to_str().unwrap());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
        server.restart_with_own_file(str::to_string);
        server.client().ok("CONFIG REWRITE");
        assert_it_works(&mut server);
    });
}

/// Which of the unpacked tarballs the Dockerfile takes for an image with this server, or its error.
fn picked_for(server: &Path, platforms: &[&str]) -> Result<String, String> {
    let dir = TempDir::new().unwrap();
    symlink(server, dir.path().join("redis-server")).unwrap();
    for platform in platforms {
        let folder =
            dir.path().join(format!("hashttl-{}-linux-{platform}", env!("CARGO_PKG_VERSION")));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("platform"), platform).unwrap();
    }
    let mut shell = Command::new("sh");
    shell.args(["-c", &run_line("packaging/Dockerfile")]).current_dir(&dir);
    let output =
        shell.env("PATH", format!("{}:/usr/bin:/bin", dir.path().display())).output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8(output.stderr).unwrap());
    }
    Ok(fs::read_to_string(dir.path().join("picked/platform")).unwrap())
}

#[test]
fn the_dockerfile_takes_the_library_for_the_servers_libc_or_fails() {
    // A program that is linked as Alpine's are.
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("main.c"), "int main(void) { return 0; }").unwrap();
    let args = ["main.c", "-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1", "-o", "server"];
    assert!(Command::new("cc").args(args).current_dir(&dir).status().unwrap().success());
    let glibc = Host::named("redis-7.0").path;
    let musl = dir.path().join("server");

    let all = ["aarch64", "x86_64", "x86_64-musl"];
    assert_eq!(picked_for(&glibc, &all).unwrap(), "x86_64");
    assert_eq!(picked_for(&musl, &all).unwrap(), "x86_64-musl");
    assert!(picked_for(&musl, &all[..2]).unwrap_err().contains("linux-x86_64-musl.tar.gz"));
    assert!(picked_for(&glibc, &all[2..]).unwrap_err().contains("linux-x86_64.tar.gz"));
}
