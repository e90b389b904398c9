//! The commands, a module each.

mod accuracy;
mod analyze;
mod calibrate;
mod compare;
mod completions;
mod crds;
mod file_flags;
mod init;
mod lab;
mod load;
mod operator;
mod report;
mod results;
mod roles;
mod run;
mod scaling_study;
mod status;
mod up;
mod what_if;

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
    /// Predict latency from a model's parameters, at one rate and size or over ranges
    Predict(what_if::predict::Args),
    /// Find the fewest nodes that meet an SLA
    Plan(what_if::plan::Args),
    /// Measure how far each model is from what runs show, over a grid of clusters and loads
    Accuracy(Box<accuracy::Args>),
    /// Repeat a paper's experiments, and set its claims beside what is measured
    Lab(lab::Args),
    /// Send a load to any HTTP or HTTPS server
    Load(Box<load::Args>),
    /// Describe a trace or a series, and print an experiment that imitates it
    Analyze(analyze::Args),
    /// Simulate every autoscaling policy, and set its cost against the SLA windows that it misses
    ScalingStudy(scaling_study::Args),
    /// Measure a volume, and write parameters that describe it
    Calibrate(calibrate::Args),
    /// Redraw a run's report, or compare runs with confidence intervals
    Report(report::Args),
    /// Set a file of OTLP spans beside the prediction, stage by stage
    Compare(compare::Args),
    /// On Kubernetes: explain a StorageCluster
    Status(status::Args),
    /// On Kubernetes: fetch an Experiment's files
    Results(results::Args),
    /// Print the CustomResourceDefinitions
    #[command(after_help = "Example:\n  sojourn crds | kubectl apply -f -")]
    Crds,
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Args),
    /// Be the Kubernetes operator (started by the Helm chart)
    Operator(operator::Args),
    /// Be a storage node (started by `run`, `up` or the operator)
    #[command(after_help = roles::notes("storage-node"))]
    StorageNode(roles::Args),
    /// Be an access point (started by `run`, `up` or the operator)
    #[command(after_help = roles::notes("access-point"))]
    AccessPoint(roles::Args),
    /// Be a load generator (started by `run` or the operator)
    #[command(after_help = roles::notes("loadgen"))]
    Loadgen(roles::Args),
}

impl Command {
    pub fn execute(self, format: Format) -> Outcome {
        match self {
            Self::Init(args) => init::execute(args, format),
            Self::Run(args) => run::execute(args, format),
            Self::Up(args) => up::execute(args, format),
            Self::Predict(args) => what_if::predict::execute(args, format),
            Self::Plan(args) => what_if::plan::execute(args, format),
            Self::Accuracy(args) => accuracy::execute(*args, format),
            Self::Lab(args) => lab::execute(args, format),
            Self::Load(args) => load::execute(*args, format),
            Self::Analyze(args) => analyze::execute(args, format),
            Self::ScalingStudy(args) => scaling_study::execute(args, format),
            Self::Calibrate(args) => calibrate::execute(args, format),
            Self::Report(args) => report::execute(args, format),
            Self::Compare(args) => compare::execute(args, format),
            Self::Status(args) => status::execute(args, format),
            Self::Results(args) => results::execute(args, format),
            Self::Crds => crds::execute(format),
            Self::Completions(args) => completions::execute(args),
            Self::Operator(args) => operator::execute(args),
            Self::StorageNode(args) => roles::storage_node(args),
            Self::AccessPoint(args) => roles::access_point(args),
            Self::Loadgen(args) => roles::loadgen(args),
        }
    }
}
