//! `gateway graph`.

use std::io::{BufWriter, Write};

use clap::{Args, ValueEnum};

use super::config_file::BareConfigFile;
use super::{Outcome, reporting};
use crate::plant::{Arrow, Diagram};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: BareConfigFile,
    #[arg(long, default_value = "mermaid")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Mermaid,
    Dot,
    /// The compiler's typed form of all the logic, as text
    Ir,
}

/// The pins at its ends, and whether it goes through PREV.
fn label(diagram: &Diagram, arrow: &Arrow) -> String {
    let pin =
        |name: &str| diagram.box_of(name).map_or("", |owner| &name[owner.len()..]).trim_start_matches('.').to_owned();
    let pins: Vec<String> =
        [&*arrow.source, &*arrow.target].into_iter().map(pin).filter(|pin| !pin.is_empty()).collect();
    format!("{}{}", if arrow.previous { "PREV " } else { "" }, pins.join(" → ")).trim().to_owned()
}

pub fn run(arguments: &Arguments) -> Outcome {
    if arguments.format == Format::Ir {
        let text = reporting(|report| {
            crate::compile::print(crate::config::load(&arguments.file.file().path(), report)?, report)
        })?;
        return Ok(std::io::stdout().write_all(text.as_bytes())?);
    }
    let plant = arguments.file.file().compile()?;
    let (diagram, mut out) = (Diagram::new(&plant, ""), BufWriter::new(std::io::stdout().lock()));
    let is_dot = arguments.format == Format::Dot;
    writeln!(out, "{}", if is_dot { "digraph plant {\n  rankdir=LR" } else { "flowchart LR" })?;
    for (index, (name, kind)) in diagram.boxes.iter().enumerate() {
        let (ty, is_block) = (kind.map_or_else(|id| plant.variables[id].ty.to_string(), str::to_owned), kind.is_ok());
        match (is_dot, is_block) {
            (true, _) => writeln!(
                out,
                "  n{index} [label=\"{name}\\n{ty}\", shape={}]",
                if is_block { "box" } else { "ellipse" }
            )?,
            (false, true) => writeln!(out, "  n{index}[\"{name}<br>{ty}\"]")?,
            (false, false) => writeln!(out, "  n{index}([\"{name}<br>{ty}\"])")?,
        }
    }
    for arrow @ Arrow { from, to, previous, .. } in &diagram.arrows {
        let label = label(&diagram, arrow);
        if is_dot {
            writeln!(out, "  n{from} -> n{to} [label=\"{label}\"{}]", if *previous { ", style=dashed" } else { "" })?;
        } else {
            let label = if label.is_empty() { String::new() } else { format!("|\"{label}\"|") };
            writeln!(out, "  n{from} {}{label} n{to}", if *previous { "-.->" } else { "-->" })?;
        }
    }
    if is_dot {
        writeln!(out, "}}")?;
    }
    Ok(out.flush()?)
}
