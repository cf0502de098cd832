//! `gateway probe`.

use std::io::Write;

use clap::Args;

use super::{ConfigFile, Failure, Outcome, table};
use crate::config::Link;
use crate::plant::{Device, Plant, Probed, Tag};
use crate::protocol::modbus;
use crate::protocol::opcua;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    state: super::StateDir,
    /// Only these devices
    #[arg(value_name = "DEVICE")]
    devices: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let super::Remembered { plant, directory, .. } = arguments.file.compile_with(&arguments.state)?;
    let identity = opcua::Identity::new(&plant, &directory, None).into();
    let is_named = |device: &Device, name: &String| device.name.eq_ignore_ascii_case(name);
    if let Some(unknown) =
        arguments.devices.iter().find(|name| !plant.devices.iter().any(|device| is_named(device, name)))
    {
        return Err(format!("there is no device `{unknown}`").into());
    }
    if plant.devices.is_empty() {
        return Err("the config has no devices".to_owned().into());
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut out, mut all_good) = (std::io::stdout(), true);
    for device in plant
        .devices
        .iter()
        .filter(|device| arguments.devices.is_empty() || arguments.devices.iter().any(|name| is_named(device, name)))
    {
        let (results, unit) = match &device.link {
            Link::Modbus(link) => {
                (runtime.block_on(modbus::probe(link, device)), format!(", unit {}", device.settings.unit))
            }
            Link::Opcua(link) => (runtime.block_on(opcua::probe(link, &identity, device)), String::new()),
        };
        all_good &= results.iter().all(|result| result.value.is_ok());
        writeln!(out, "{} ({} at {}{unit})", device.name, device.link.protocol(), device.link.address())?;
        let rows: Vec<_> = device.tags.iter().zip(results).map(|(tag, result)| row(&plant, tag, result)).collect();
        table::print(&mut out, &["tag", "address", "raw", "value", "in other orders"], &rows)?;
        writeln!(out)?;
    }
    if all_good { Ok(()) } else { Err(Failure::Reported) }
}

fn row(plant: &Plant, tag: &Tag, result: Probed) -> Vec<String> {
    let unit = plant.variables[tag.part.id].details.unit.as_ref().map_or(String::new(), |unit| format!(" {unit}"));
    let others: Vec<String> = result.other_orders.iter().map(|(order, value)| format!("{order} {value}")).collect();
    let value = result.value.map_or_else(|why| format!("error: {why}"), |value| format!("{value}{unit}"));
    vec![plant.variables.name(tag.part.id).into_owned(), tag.at.to_string(), result.raw, value, others.join(", ")]
}
