//! `gateway completions`.

use std::io::Write;

use clap::Args;
use clap_complete::Shell;

use super::Outcome;

#[derive(Args)]
pub struct Arguments {
    shell: Shell,
}

pub fn run(arguments: &Arguments, mut command: clap::Command) -> Outcome {
    // It would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "gateway", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
