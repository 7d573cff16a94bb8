fn main() {
    let own_folder = std::env::var("CARGO_MANIFEST_DIR").unwrap();
    let root = std::path::Path::new(&own_folder).ancestors().nth(2).unwrap();
    println!("cargo::rustc-env=HASHTTL_ROOT={}", root.display());
    println!("cargo::rerun-if-changed=build.rs");
}
