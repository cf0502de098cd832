//! `gateway schema`.

use std::io::Write;

use clap::{Args, ValueEnum};

use super::Outcome;
use crate::compile::Catalogue;
use crate::config::{self, Definitions, composite, schema};
use crate::sim::suite;
use crate::source::diagnostic::Report;

#[derive(Args)]
pub struct Arguments {
    /// Which kind of file to describe
    #[arg(default_value = "config")]
    kind: FileKind,
}

#[derive(Clone, Copy, ValueEnum)]
enum FileKind {
    Config,
    Block,
    Test,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let (title, keys) = match arguments.kind {
        FileKind::Config => ("gateway config", config::KEYS),
        FileKind::Block => ("gateway composite block", composite::KEYS),
        FileKind::Test => ("gateway test", suite::KEYS),
    };
    let definitions = Definitions::standard(&mut Report::default());
    let block_types: Vec<&str> = Catalogue::new(&definitions, &mut Report::default()).names().collect();
    Ok(writeln!(std::io::stdout(), "{:#}", schema::document(title, keys, &block_types))?)
}
