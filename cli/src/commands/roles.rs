//! `sojourn storage-node`, `access-point` and `loadgen`: the long-running roles.

use std::net::SocketAddr;
use std::path::Path;

use serde::de::DeserializeOwned;
use sojourn_telemetry::Role;
use sojourn_wire::access_point::AccessPointConfig;
use sojourn_wire::admin::Token;
use sojourn_wire::generator::GeneratorConfig;
use sojourn_wire::node::NodeConfig;
use sojourn_wire::process::{self, Launch};
use tracing::level_filters::LevelFilter;

use crate::failure::{Failure, Outcome};

/// The end of a role's help.
pub fn notes(role: &str) -> String {
    format!(
        "The admin port's token is read from SOJOURN_TOKEN. SOJOURN_LOG and SOJOURN_LOG_FORMAT set the logs, and \
         OTEL_* the traces.\n\nExample:\n  sojourn {role} --config - --admin-listen 127.0.0.1:9090 < config.json"
    )
}

#[derive(clap::Args)]
pub struct Args {
    /// The role's configuration; - reads it as one line from standard input
    #[arg(long, value_name = "JSON", env = "SOJOURN_CONFIG", hide_env_values = true)]
    config: String,

    /// A node's ordinal, or a generator's share
    #[arg(long, env = "SOJOURN_INDEX", default_value_t = 0)]
    index: u32,

    /// The data port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    listen: SocketAddr,

    /// The port for health, metrics and the control loop
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    admin_listen: SocketAddr,

    /// Exit when standard input closes
    #[arg(long, hide = true)]
    supervised: bool,

    /// Then remove the volume too
    #[arg(long, hide = true, requires = "supervised")]
    scratch: bool,
}

pub fn token_from_environment() -> Outcome<Option<Token>> {
    let Some(value) = std::env::var_os(Token::VARIABLE) else { return Ok(None) };
    let refusal = || {
        Failure::bad_input(format!(
            "{} must be printable ASCII without spaces, and not empty",
            Token::VARIABLE
        ))
    };
    value.to_str().and_then(Token::new).map(Some).ok_or_else(refusal)
}

impl Args {
    fn prepare<T: DeserializeOwned>(&self) -> Outcome<(T, Launch)> {
        process::init_logging(if self.supervised { LevelFilter::WARN } else { LevelFilter::INFO });
        let text = match self.config.as_str() {
            "-" => std::io::stdin().lines().next().transpose()?.unwrap_or_default(),
            text => text.to_owned(),
        };
        let json = serde_json::from_str(&text)
            .map_err(|error| Failure::bad_input(format!("--config is not JSON: {error}")))?;
        let config = sojourn_crds::from_value(json, "--config").map_err(Failure::bad_input)?;
        let missing = || Failure::bad_input(format!("set {} to the cluster's token", Token::VARIABLE));
        let token = token_from_environment()?.ok_or_else(missing)?;
        Ok((
            config,
            Launch { index: self.index, listen: self.listen, admin_listen: self.admin_listen, token },
        ))
    }

    fn follow_parent(&self, volume: Option<&Path>) {
        let scratch = volume.filter(|_| self.scratch).map(Path::to_owned);
        if self.supervised {
            process::exit_with_parent(move || {
                let Some(volume) = scratch else { return };
                drop(std::fs::remove_dir_all(&volume));
                // This succeeds for the last node to leave.
                drop(volume.parent().map(std::fs::remove_dir));
            });
        }
    }
}

pub fn storage_node(args: Args) -> Outcome {
    let (config, launch): (NodeConfig, _) = args.prepare()?;
    args.follow_parent(Some(&config.data));
    let _exporting = sojourn_telemetry::start(Role::Node);
    Ok(sojourn_storage_node::run(NodeConfig { launch, ..config })?)
}

pub fn access_point(args: Args) -> Outcome {
    let (config, launch) = args.prepare()?;
    args.follow_parent(None);
    let _exporting = sojourn_telemetry::start(Role::AccessPoint);
    Ok(sojourn_access_point::run(AccessPointConfig { launch, ..config })?)
}

pub fn loadgen(args: Args) -> Outcome {
    let (config, launch) = args.prepare()?;
    args.follow_parent(None);
    let _exporting = sojourn_telemetry::start(Role::Generator);
    Ok(sojourn_loadgen::run(GeneratorConfig { launch, ..config })?)
}
