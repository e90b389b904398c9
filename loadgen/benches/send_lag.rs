//! How late requests leave at 10,000 a second, beside loops that only wait for the same times.

use std::time::Duration;

use futures_util::FutureExt;
use hyper::StatusCode;
use serde_json::json;
use sojourn_crds::{Dataset, from_value};
use sojourn_loadgen::server::{Load, Url};
use sojourn_stats::Histogram;
use sojourn_wire::clock::{self, PreciseTimer};
use sojourn_wire::{process, server};
use sojourn_workload::{Receiver, Share, Workload};
use tokio_util::sync::CancellationToken;

fn main() -> anyhow::Result<()> {
    let experiment =
        from_value(json!({"warmup": "1s", "phases": [{"duration": "10s", "rate": 10_000}]}), "")?;
    let receiver =
        Receiver { dataset: &Dataset::default(), tick: Duration::from_secs(1), replays_writes: false };
    let workload = Workload::for_receiver(&experiment, receiver, None)?;

    println!("{:<16}{:>10}{:>10}{:>10}", "lag in µs", "p50", "p99", "p99.9");
    process::runtime(1)?.block_on(async {
        let coarse =
            lags(&workload, async |due| tokio::time::sleep_until(clock::instant(due)).map(Ok).await).await?;
        print("tokio's timer", &coarse);
        let mut timer = PreciseTimer::new()?;
        print("bare timerfd", &lags(&workload, async |due| timer.sleep_until(due).await).await?);
        anyhow::Ok(())
    })?;

    let serving = process::runtime(1)?;
    let listener = serving.block_on(async { server::bind(([127, 0, 0, 1], 0).into()) })?;
    let url = Url::parse(&format!("http://{}", listener.local_addr()?), false)?;
    let answer = async |_| server::text(StatusCode::OK, "ok");
    std::thread::spawn(move || serving.block_on(server::serve(listener, CancellationToken::new(), answer)));
    let total =
        Load::new(url, experiment, workload).send(Vec::new(), &CancellationToken::new(), drop)?.total();
    anyhow::ensure!(total.failed() == 0, "{} requests failed", total.failed());
    print("generator", &total.send_lag);
    Ok(())
}

async fn lags(
    workload: &Workload,
    mut wait: impl AsyncFnMut(Duration) -> std::io::Result<()>,
) -> std::io::Result<Histogram> {
    let (start, mut lags) = (clock::now(), Histogram::default());
    for request in workload.requests(Share::WHOLE) {
        wait(start + request.at).await?;
        if request.at >= workload.timetable().warmup() {
            lags.record(clock::now().saturating_sub(start + request.at));
        }
    }
    Ok(lags)
}

fn print(name: &str, lags: &Histogram) {
    let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|share| lags.quantile(share).unwrap_or(f64::NAN) * 1e6);
    println!("{name:<16}{p50:>10.1}{p99:>10.1}{p999:>10.1}");
}
