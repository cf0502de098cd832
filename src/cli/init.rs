//! `gateway init`.

use std::io::{ErrorKind, Write};

use super::Outcome;
use super::config_file::DEFAULT;
use super::schema::{self, FileKind};
use crate::config::Definitions;
use crate::source::diagnostic::Report;

const SCHEMA: &str = "gateway.schema.json";

pub fn run() -> Outcome {
    let report = &mut Report::silent();
    let files = [
        (DEFAULT, format!("# yaml-language-server: $schema={SCHEMA}\n{}", include_str!("../../configs/plant.yaml"))),
        ("plant.test.yaml", include_str!("../../configs/plant.test.yaml").to_owned()),
        (SCHEMA, schema::text(FileKind::Config, &Definitions::standard(report), report) + "\n"),
        (".gitignore", "*.state/\n".to_owned()),
    ];
    let mut said = String::new();
    for (name, text) in files {
        match std::fs::File::create_new(name).and_then(|mut file| file.write_all(text.as_bytes())) {
            Ok(()) => said += &format!("Wrote {name}.\n"),
            // The example's test would not fit another plant.
            Err(error) if error.kind() == ErrorKind::AlreadyExists && name == DEFAULT => {
                return Err(format!("{name} already exists, and is left as it is").into());
            }
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                let advice = if name == ".gitignore" { " Add the line `*.state/` to it." } else { "" };
                said += &format!("{name} already exists, and is left as it is.{advice}\n");
            }
            Err(error) => return Err(format!("cannot write {name}: {error}").into()),
        }
    }
    Ok(writeln!(std::io::stdout(), "{said}Test it with: gateway test\nRun it with: gateway --config {DEFAULT}")?)
}
