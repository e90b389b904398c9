//! The commands, a file each.

mod calibrate;
mod init;
mod report;
mod roles;
mod run;
mod up;

use crate::failure::Outcome;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write an example spec
    Init(init::Args),
    /// Run an experiment, and set what was predicted beside what was observed
    Run(run::Args),
    /// Keep a local cluster serving until it is interrupted
    Up(up::Args),
    /// Measure a volume, and write parameters that describe it
    Calibrate(calibrate::Args),
    /// Print a run's summary again, and redraw its report
    Report(report::Args),
    /// Be a storage node (started by `run`, `up` or the operator)
    StorageNode(roles::Args),
    /// Be an access point (started by `run`, `up` or the operator)
    AccessPoint(roles::Args),
    /// Be a load generator (started by `run` or the operator)
    Loadgen(roles::Args),
}

impl Command {
    pub fn execute(self, format: Format) -> Outcome {
        match self {
            Self::Init(args) => init::execute(args, format),
            Self::Run(args) => run::execute(args, format),
            Self::Up(args) => up::execute(args, format),
            Self::Calibrate(args) => calibrate::execute(args, format),
            Self::Report(args) => report::execute(args, format),
            Self::StorageNode(args) => roles::storage_node(args),
            Self::AccessPoint(args) => roles::access_point(args),
            Self::Loadgen(args) => roles::loadgen(args),
        }
    }
}
