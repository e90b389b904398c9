//! `sojourn operator`.

use std::net::SocketAddr;

use sojourn_crds::{PullPolicy, Variable};
use sojourn_operator::{Options, PodDefaults};
use sojourn_wire::process;
use tracing::level_filters::LevelFilter;

use crate::failure::Outcome;

const NOTES: &str = "\
It must run inside Kubernetes, since it talks to pods. SOJOURN_LOG and SOJOURN_LOG_FORMAT set the logs.

Example:
  sojourn operator --image sojourn:dev --watch-namespace testbed --admin-listen 0.0.0.0:9090";

#[derive(clap::Args)]
#[command(after_help = NOTES)]
pub struct Args {
    /// The image of the pods of clusters that name none
    #[arg(long)]
    image: String,

    /// When that image is pulled: Always, IfNotPresent or Never
    #[arg(long, value_name = "POLICY", value_parser = crate::input::named::<PullPolicy>)]
    image_pull_policy: Option<PullPolicy>,

    /// Serve this namespace alone
    #[arg(long, value_name = "NAME")]
    watch_namespace: Option<String>,

    /// A Localhost seccomp profile for storage nodes, which allows io_uring and is on every host
    #[arg(long, value_name = "PATH")]
    seccomp_profile: Option<String>,

    /// A variable for every cluster's pods, as JSON with name, and value or valueFrom; may be repeated
    #[arg(long, value_name = "JSON", value_parser = variable)]
    pod_env: Vec<Variable>,

    /// This process's name in the Lease; a random one if left out
    #[arg(long, env = "POD_NAME", value_name = "NAME")]
    identity: Option<String>,

    /// The port for health and metrics
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    admin_listen: SocketAddr,
}

fn variable(text: &str) -> Result<Variable, Box<dyn std::error::Error + Send + Sync>> {
    Ok(sojourn_crds::from_value(serde_json::from_str(text)?, "")?)
}

pub fn execute(args: Args) -> Outcome {
    let Args { image, image_pull_policy, watch_namespace, seccomp_profile, pod_env, identity, admin_listen } =
        args;
    process::init_logging(LevelFilter::INFO);
    Ok(sojourn_operator::run(Options {
        namespace: watch_namespace,
        defaults: PodDefaults {
            image,
            image_pull_policy,
            seccomp_profile,
            env: pod_env,
            ..PodDefaults::default()
        },
        identity: identity.unwrap_or_else(|| format!("sojourn-{:x}", process::new_incarnation())),
        admin_listen,
    })?)
}
