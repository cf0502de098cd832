//! The arguments that name a plant's file and its state directory.

use std::path::PathBuf;

use clap::Args;

use super::{Failure, reporting};
use crate::config::{self, Definitions};
use crate::plant::Plant;
use crate::source::diagnostic::{Diagnostic, Report};

pub const DEFAULT: &str = "plant.yaml";

#[derive(Args, Clone)]
pub struct ConfigFile {
    /// The plant's YAML file [default: $GATEWAY_CONFIG, or plant.yaml]
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

/// For a command that has no other use for a bare argument.
#[derive(Args)]
pub struct BareConfigFile {
    #[command(flatten)]
    named: ConfigFile,
    /// The same as --config
    #[arg(value_name = "FILE", conflicts_with = "config")]
    bare: Option<PathBuf>,
}

#[derive(Args)]
pub struct StateDir {
    /// Where retained values, addresses, history and certificates are kept [default: `state.dir`, or NAME.state beside NAME.yaml]
    #[arg(long, env = "GATEWAY_STATE_DIR", value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

/// A plant with the Modbus addresses that its state directory remembers.
pub struct Remembered {
    pub plant: Plant,
    pub directory: PathBuf,
    pub files: Vec<String>,
}

impl BareConfigFile {
    pub fn file(&self) -> ConfigFile {
        ConfigFile { config: self.bare.clone().or(self.named.config.clone()) }
    }
}

impl ConfigFile {
    pub fn path(&self) -> PathBuf {
        let from_environment = || std::env::var_os("GATEWAY_CONFIG").filter(|path| !path.is_empty());
        self.config.clone().unwrap_or_else(|| from_environment().map_or(DEFAULT.into(), PathBuf::from))
    }

    pub fn compile_with(&self, state: &StateDir) -> Result<Remembered, Failure> {
        reporting(|report| {
            let config = config::load(&self.path(), report)?;
            let directory = config.state.directory(&self.path(), state.state_dir.as_deref());
            let given = crate::store::given_addresses(&directory)
                .map_err(|why| report.push(Diagnostic::unplaced(why)))
                .unwrap_or_default();
            Some(Remembered {
                plant: crate::compile::compile(config, &given, report)?,
                directory,
                files: report.files(),
            })
        })
    }

    pub fn compile(&self) -> Result<Plant, Failure> {
        reporting(|report| crate::compile::load(&self.path(), report))
    }

    /// Those of the plant. Unless that was asked for by name, it may be missing or broken: then those in `./blocks`.
    pub fn own_blocks(&self, report: &mut Report) -> Option<Definitions> {
        let is_sound = |trial: &mut Report| config::load(&self.path(), trial).is_some() && !trial.has_errors();
        if self.config.is_none() && !is_sound(&mut Report::silent()) {
            return Some(Definitions::nearby(report));
        }
        Some(config::load(&self.path(), report)?.definitions.in_full(report))
    }
}
