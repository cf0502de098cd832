//! The command line, a file a command.

mod blocks;
mod completions;
mod config_file;
mod graph;
mod hash_password;
mod health;
mod init;
mod junit;
mod logging;
mod map;
mod probe;
mod progress;
mod reloads;
mod remote;
mod run;
mod schema;
mod sim;
mod table;
mod terminal;
mod test;
mod trust;
mod validate;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::source::diagnostic::Report;
use config_file::{ConfigFile, Remembered, StateDir};
use logging::tell;

/// Runs IEC 61131-3 function blocks wired in one YAML file, and serves every variable over Modbus TCP,
/// OPC UA, REST and Prometheus.
#[derive(Parser)]
#[command(name = "gateway", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(flatten)]
    run: run::Arguments,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Report every error in a config
    Validate(validate::Arguments),
    /// Run a config in virtual time, with no sockets and no state
    Sim(sim::Arguments),
    /// Print the Modbus map
    Map(map::Arguments),
    /// Run tests of a config in virtual time
    Test(test::Arguments),
    /// Read every tag of every device once; never writes
    Probe(probe::Arguments),
    /// Print the diagram, as Mermaid or DOT
    Graph(graph::Arguments),
    /// List the library, or describe one block
    Blocks(blocks::Arguments),
    /// Print the JSON Schema of the config, for editors
    Schema(schema::Arguments),
    #[command(flatten)]
    Remote(remote::Command),
    /// Exit 0 if a running gateway is ready, or with --live, alive
    Health(health::Arguments),
    /// Read a password from standard input, and print its hash for `password_hash`
    HashPassword,
    /// List, accept and revoke the OPC UA certificates of others
    Trust(trust::Arguments),
    /// Write a starter plant, with a test and the schema for editors
    Init,
    /// Print the script that completes these commands in a shell
    Completions(completions::Arguments),
}

/// Why a command did not succeed.
enum Failure {
    /// It has said so itself.
    Reported,
    Message(String),
    Usage(String),
    /// Whoever read the output has had enough.
    OutputClosed,
}

type Outcome = Result<(), Failure>;

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Failure::Message(message)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::BrokenPipe {
            Failure::OutputClosed
        } else {
            Failure::Message(error.to_string())
        }
    }
}

impl From<csv::Error> for Failure {
    fn from(error: csv::Error) -> Self {
        match error.into_kind() {
            csv::ErrorKind::Io(error) => error.into(),
            other => Failure::Message(format!("{other:?}")),
        }
    }
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    if let Err(why) = crate::engine::native::Backend::from_environment() {
        Cli::command().error(clap::error::ErrorKind::InvalidValue, why).exit();
    }
    let outcome = match cli.command {
        None => run::run(cli.run),
        Some(Command::Validate(arguments)) => validate::run(&arguments),
        Some(Command::Sim(arguments)) => sim::run(&arguments),
        Some(Command::Map(arguments)) => map::run(&arguments),
        Some(Command::Test(arguments)) => test::run(&arguments),
        Some(Command::Graph(arguments)) => graph::run(&arguments),
        Some(Command::Blocks(arguments)) => blocks::run(&arguments),
        Some(Command::Schema(arguments)) => schema::run(&arguments),
        Some(Command::Probe(arguments)) => probe::run(&arguments),
        Some(Command::Health(arguments)) => health::run(&arguments),
        Some(Command::HashPassword) => hash_password::run(),
        Some(Command::Trust(arguments)) => trust::run(&arguments),
        Some(Command::Init) => init::run(),
        Some(Command::Remote(command)) => remote::run(&command),
        Some(Command::Completions(arguments)) => completions::run(&arguments, Cli::command()),
    };
    let code = match outcome {
        Ok(()) | Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(Failure::Reported) => ExitCode::FAILURE,
        Err(Failure::Message(message)) => {
            tell(&format!("{}: {message}\n", terminal::paint(std::io::stderr(), terminal::RED, "error")));
            ExitCode::FAILURE
        }
        Err(Failure::Usage(message)) => Cli::command().error(clap::error::ErrorKind::ValueValidation, message).exit(),
    };
    logging::finish();
    code
}

/// Runs `read`, and prints what it found wrong.
fn reporting<T>(read: impl FnOnce(&mut Report) -> Option<T>) -> Result<T, Failure> {
    let mut report = Report::default();
    let result = read(&mut report);
    tell(&report.render_in(terminal::has_colour(std::io::stderr())));
    if report.has_errors() {
        let count = report.error_count();
        tell(&format!("{count} error{}\n", if count == 1 { "" } else { "s" }));
    }
    result.ok_or(Failure::Reported)
}
