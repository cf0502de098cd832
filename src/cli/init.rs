//! `gateway init`.

use std::io::{ErrorKind, Write};

use super::Outcome;

const FILE: &str = "plant.yaml";

pub fn run() -> Outcome {
    let written =
        std::fs::File::create_new(FILE).and_then(|mut file| file.write_all(include_bytes!("../../configs/plant.yaml")));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => format!("{FILE} already exists, and is left as it is"),
        _ => format!("cannot write {FILE}: {error}"),
    })?;
    Ok(writeln!(std::io::stdout(), "Wrote {FILE}. Run it with: gateway --config {FILE}")?)
}
