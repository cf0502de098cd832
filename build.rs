fn main() {
    // The folder is embedded, and a new file in it must trigger a build.
    println!("cargo::rerun-if-changed=blocks");
}
