//! `gateway trust`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::{Failure, Outcome, reporting, table};
use crate::protocol::opcua::TrustStore;

#[derive(Args)]
pub struct Arguments {
    /// The plant's file, to find its state directory [default: plant.yaml]
    #[arg(short, long, global = true, env = "GATEWAY_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The state directory
    #[arg(long, global = true, env = "GATEWAY_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Show the trusted and the refused certificates (the default)
    List,
    /// Trust a refused certificate, or one in a .der or .pem file; or take an authority's revocation list
    Accept {
        /// At least eight digits of its thumbprint, or its file
        certificate: String,
        /// Trust every certificate that this one has issued
        #[arg(long)]
        authority: bool,
    },
    /// Stop trusting a certificate or an authority, also in sessions that are open
    Revoke {
        /// At least eight digits of its thumbprint
        certificate: String,
    },
}

pub fn run(arguments: &Arguments) -> Outcome {
    let nearby = Some(PathBuf::from(super::config_file::DEFAULT)).filter(|path| path.exists());
    let directory = match (&arguments.state_dir, &arguments.config.clone().or(nearby)) {
        (Some(directory), _) => directory.clone(),
        // Its secrets need not be in this shell's environment, so its errors do not count.
        (None, Some(path)) => match crate::config::load(path, &mut crate::source::diagnostic::Report::silent()) {
            Some(config) => config.state.directory(path, None),
            None => return reporting(|report| crate::config::load(path, report)).map(drop),
        },
        (None, None) => return Err(Failure::Usage("give --config FILE or --state-dir DIR".into())),
    };
    let (store, mut out) = (TrustStore::new(&directory), std::io::stdout());
    match arguments.action.as_ref().unwrap_or(&Action::List) {
        Action::Accept { certificate, authority } => {
            writeln!(out, "{}", store.accept(certificate, *authority)?.join("\n"))?
        }
        Action::Revoke { certificate } => writeln!(out, "revoked {}", store.revoke(certificate)?)?,
        Action::List => {
            let lists =
                [("trusted", store.trusted()), ("authority", store.authorities()), ("refused", store.refused())];
            let rows = lists.into_iter().flat_map(|(state, all)| {
                all.into_iter().map(move |each| {
                    vec![state.to_owned(), each.thumbprint, each.expires, format!("{:?}", each.subject)]
                })
            });
            table::print(&mut out, &["state", "thumbprint", "expires", "subject"], &rows.collect::<Vec<_>>())?;
        }
    }
    Ok(())
}
