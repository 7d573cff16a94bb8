fn main() {
    println!("cargo::rerun-if-changed=src/commands/long_double.c");
    cc::Build::new().file("src/commands/long_double.c").compile("long_double");
}
