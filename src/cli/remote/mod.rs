//! The commands that talk to a running gateway.

mod client;
mod state;
mod values;

use std::io::Write;

use clap::{Args, Subcommand, ValueEnum};
use serde_json::Value;

use super::{Outcome, terminal};
use client::Client;

#[derive(Subcommand)]
pub enum Command {
    /// Read variables of a running gateway
    Get {
        /// Variables; or blocks or devices, for all of theirs
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Write a variable of a running gateway
    Set {
        name: String,
        /// As in the config: 80, true, 5s, some text, [1, 2]
        #[arg(allow_hyphen_values = true)]
        value: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print variables of a running gateway, and then their changes, until Ctrl-C
    Watch {
        /// As for `get` [default: declared variables and tags]
        #[arg(value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show the state of a running gateway's logic, devices and broker
    Status(Remote),
    /// List the standing alarms of a running gateway
    Alarms {
        /// Also those that are normal or suppressed
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Have a running gateway read its config again
    Reload {
        /// Only tell what would change
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(Args)]
pub struct Remote {
    #[command(flatten)]
    client: Client,
    /// json is as the REST API gives it
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn run(command: &Command) -> Outcome {
    match command {
        Command::Get { names, remote } => values::get(remote, names),
        Command::Set { name, value, remote } => values::set(remote, name, value),
        Command::Watch { names, remote } => values::watch(remote, names),
        Command::Status(remote) => state::status(remote),
        Command::Alarms { all, remote } => state::alarms(remote, *all),
        Command::Reload { dry_run, remote } => state::reload(remote, *dry_run),
    }
}

impl Remote {
    /// `answer` itself, or what `describe` writes of it.
    fn print(&self, answer: &Value, describe: impl FnOnce(&mut std::io::Stdout) -> Outcome) -> Outcome {
        match self.format {
            Format::Json => Ok(writeln!(std::io::stdout(), "{answer}")?),
            Format::Text => describe(&mut std::io::stdout()),
        }
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Without quotes, and nothing for null.
fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => terminal::inert(text),
        other => terminal::inert(&other.to_string()),
    }
}

fn red(text: &str) -> String {
    terminal::paint(std::io::stdout(), terminal::RED, text)
}
