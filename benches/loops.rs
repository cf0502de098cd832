//! Prints the time that a scan takes for each loop of the "loops" workload: `cargo bench`.

#[path = "../tests/cli/loops_config.rs"]
mod loops_config;

use std::path::Path;
use std::process::Command;
use std::time::Instant;

/// The best of three, and the output.
fn simulate(config: &Path, scans: usize) -> (f64, String) {
    let run = || {
        let start = Instant::now();
        let mut command = Command::new(env!("CARGO_BIN_EXE_gateway"));
        command.args(["sim", "--last", "--scans", &scans.to_string(), "--watch", &loops_config::watched(), "--config"]);
        let output = command.arg(config).output().unwrap();
        (start.elapsed().as_secs_f64(), String::from_utf8(output.stdout).unwrap())
    };
    (0..3).map(|_| run()).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    for loops in [100, 1_000, 10_000] {
        let config = folder.path().join("loops.yaml");
        std::fs::write(&config, loops_config::yaml(loops)).unwrap();
        let extra_scans = 100_000_000 / loops;
        let (short, output) = simulate(&config, 1_000);
        assert_eq!(loops_config::sums(&output), (45_030.0, 5_406.0));
        let (long, _) = simulate(&config, 1_000 + extra_scans);
        println!("{loops:>6} loops: {:.1} ns a loop", (long - short) * 1e9 / (extra_scans * loops) as f64);
    }
}
