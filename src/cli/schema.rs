//! `gateway schema`.

use std::io::Write;

use clap::{Args, ValueEnum};

use super::config_file::ConfigFile;
use super::{Outcome, reporting};
use crate::compile::{Catalogue, Realm, reference};
use crate::config::{self, Definition, Definitions, composite, schema};
use crate::library::{self, Builtin};
use crate::sim::suite;
use crate::source::diagnostic::Report;

#[derive(Args)]
pub struct Arguments {
    /// Which kind of file to describe
    #[arg(default_value = "config")]
    kind: FileKind,
    #[command(flatten)]
    file: ConfigFile,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum FileKind {
    Config,
    Block,
    Test,
}

pub fn run(Arguments { kind, file }: &Arguments) -> Outcome {
    // A config that is being edited has errors, and needs its schema all the same.
    let report = &mut Report::silent();
    let definitions = match file.own_blocks(report) {
        Some(definitions) => definitions,
        None => reporting(|report| file.own_blocks(report))?,
    };
    Ok(writeln!(std::io::stdout(), "{}", text(*kind, &definitions, report))?)
}

pub fn text(kind: FileKind, definitions: &Definitions, report: &mut Report) -> String {
    let (title, keys) = match kind {
        FileKind::Config => ("gateway config", config::KEYS),
        FileKind::Block => ("gateway composite block", composite::KEYS),
        FileKind::Test => ("gateway test", suite::KEYS),
    };
    let catalogue = Catalogue::new(definitions, report);
    let names = indexmap::IndexSet::<&str>::from_iter(catalogue.names());
    let types = definitions.user.iter().filter(|(_, definition)| matches!(definition, Definition::Type(_)));
    let library = schema::Library {
        blocks: names.into_iter().filter_map(|name| block(name, &catalogue, report)).collect(),
        own_types: types.map(|(name, _)| &**name).collect(),
    };
    format!("{:#}", schema::document(title, keys, &library))
}

fn block(name: &str, catalogue: &Catalogue, report: &Report) -> Option<schema::Block> {
    let entry = reference::describe(&catalogue.find(name, Realm::User)?, report);
    let (mut inputs, mut is_extensible) = (Vec::new(), false);
    for pin in entry.pins.iter().filter(|pin| pin.direction != "out") {
        let doc = format!("{}. {}", pin.r#type, pin.doc).trim().to_owned();
        inputs.extend([&pin.name].into_iter().chain(&pin.aliases).map(|name| (name.clone(), doc.clone())));
    }
    if let Some(Builtin::Function(function)) = library::find(name).filter(|_| !entry.signatures.is_empty()) {
        inputs.extend(function.inputs.iter().map(|name| ((*name).to_owned(), entry.signatures.join("\n"))));
        is_extensible = function.forms.iter().any(|form| form.is_extensible());
    }
    Some(schema::Block { name: name.to_owned(), summary: entry.summary(), inputs, is_extensible })
}
