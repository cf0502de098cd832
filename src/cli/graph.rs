//! `gateway graph`.

use std::io::{BufWriter, Write};

use clap::{Args, ValueEnum};
use indexmap::{IndexMap, IndexSet};

use super::{ConfigFile, Outcome};
use crate::plant::{GroupKind, Kind, Plant, VariableId};
use crate::value::NameRef;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[arg(long, default_value = "mermaid")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Mermaid,
    Dot,
}

/// The top level of a plant. A composite is one box.
#[derive(Default)]
struct Diagram<'a> {
    /// By name: the type, and whether it is a block.
    boxes: IndexMap<&'a str, (String, bool)>,
    /// From, to, label, and whether through PREV.
    arrows: IndexSet<(usize, usize, String, bool)>,
}

impl<'a> Diagram<'a> {
    fn new(plant: &'a Plant) -> Self {
        let mut diagram = Self::default();
        for (id, name, variable) in plant.variables.iter() {
            let is_member = name.contains(['.', '[']) && variable.kind == Kind::Declared;
            if !is_member && !matches!(variable.kind, Kind::System | Kind::Status) {
                diagram.end(plant, id);
            }
        }
        for wire in &plant.wiring {
            let (to, pin) = diagram.end(plant, wire.target);
            let is_inside = !pin.is_empty() && (pin.contains('.') || plant.variables[wire.target].kind != Kind::Input);
            for &(source, previous) in wire.sources.iter().filter(|_| !is_inside) {
                let (from, source_pin) = diagram.end(plant, source);
                let label = [source_pin, pin].into_iter().filter(|pin| !pin.is_empty()).collect::<Vec<_>>().join(" → ");
                diagram.arrows.insert((
                    from,
                    to,
                    if previous { format!("PREV {label}").trim().to_owned() } else { label },
                    previous,
                ));
            }
        }
        diagram
    }

    /// The box that a variable belongs to, and its pin there.
    fn end(&mut self, plant: &'a Plant, id: VariableId) -> (usize, &'a str) {
        let name = plant.variables.name(id);
        let block = name.split_once('.').and_then(|(owner, pin)| match &plant.groups.get(&NameRef(owner))?.kind {
            GroupKind::Block(ty) => Some((owner, ty.to_string(), pin)),
            _ => None,
        });
        let (name, ty, pin) = block.unwrap_or_else(|| (name, plant.variables[id].ty.to_string(), ""));
        (self.boxes.insert_full(name, (ty, !pin.is_empty())).0, pin)
    }
}

pub fn run(arguments: &Arguments) -> Outcome {
    let plant = arguments.file.compile()?;
    let (diagram, mut out) = (Diagram::new(&plant), BufWriter::new(std::io::stdout().lock()));
    let is_dot = arguments.format == Format::Dot;
    writeln!(out, "{}", if is_dot { "digraph plant {\n  rankdir=LR" } else { "flowchart LR" })?;
    for (index, (name, (ty, is_block))) in diagram.boxes.iter().enumerate() {
        match (is_dot, is_block) {
            (true, _) => writeln!(
                out,
                "  n{index} [label=\"{name}\\n{ty}\", shape={}]",
                if *is_block { "box" } else { "ellipse" }
            )?,
            (false, true) => writeln!(out, "  n{index}[\"{name}<br>{ty}\"]")?,
            (false, false) => writeln!(out, "  n{index}([\"{name}<br>{ty}\"])")?,
        }
    }
    for (from, to, label, previous) in &diagram.arrows {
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
