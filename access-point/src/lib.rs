//! The access point: a proxy that sends each read to one of its key's replicas, and each write to all.
//!
//! Every choice is made by `sojourn_routing`; this crate adds the sockets and the clock.

mod admin;
mod books;
mod dispatch;
mod fetch;
mod map_file;
mod polaris;
mod proxy;
mod replicas;
mod resume;
mod sites;
mod upload;
mod upstream;
mod write;

use std::sync::Arc;

use sojourn_wire::access_point::AccessPointConfig;
use sojourn_wire::process::{self, Listening};
use sojourn_wire::server;
use tokio_util::sync::CancellationToken;

use crate::proxy::Proxy;
use crate::sites::Sites;

/// Serves until SIGINT or SIGTERM.
pub fn run(config: AccessPointConfig) -> anyhow::Result<()> {
    process::runtime(config.access_points.threads)?.block_on(async {
        let (listening, serving) = start(config, process::stop_signal()?)?;
        listening.announce()?;
        serving.await;
        Ok(())
    })
}

/// Opens the ports. The future serves them until `stop`, and then finishes the requests under way.
pub fn start(
    config: AccessPointConfig,
    stop: CancellationToken,
) -> anyhow::Result<(Listening, impl Future<Output = ()>)> {
    let AccessPointConfig { launch, access_points, map_file, seed, require_token, site, peers } = config;
    access_points.validate_for_real_processes()?;
    let sites = site.map(|site| Sites::new(&site, &peers)).transpose()?;
    let (data, admin) = (server::bind(launch.listen)?, server::bind(launch.admin_listen)?);
    let listening = Listening { data: Some(data.local_addr()?), admin: admin.local_addr()? };
    let seed =
        seed.map_or_else(process::new_incarnation, |seed| seed.wrapping_add(u64::from(launch.index) << 32));
    let address = data.local_addr()?;
    let dns = access_points
        .dns
        .clone()
        .map(|dns| polaris::bind(address).map(|socket| (socket, dns.domain)))
        .transpose()?;
    let proxy = Arc::new(Proxy::new(access_points, sites, &launch.token, require_token, seed));
    let serving = async move {
        // The admin port outlasts the data port, so that the last requests are counted.
        let drained = CancellationToken::new();
        let handler = {
            let proxy = proxy.clone();
            move |request| {
                let proxy = proxy.clone();
                sojourn_telemetry::answer(request, |request| proxy.handle(request))
            }
        };
        tokio::join!(
            async {
                server::serve(data, stop, handler).await;
                drained.cancel();
            },
            sojourn_wire::admin::serve(admin, drained.clone(), launch.token, proxy.clone()),
            drained.run_until_cancelled(proxy.dispatcher.release_held()),
            drained.run_until_cancelled(async {
                if let Some((socket, domain)) = dns {
                    polaris::serve(socket, &domain, &proxy.dispatcher).await;
                }
            }),
            drained.run_until_cancelled(map_file::load(map_file, &proxy.dispatcher)),
        );
    };
    Ok((listening, serving))
}
