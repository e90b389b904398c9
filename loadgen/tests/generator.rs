//! Generators against small servers on loopback, driven through their admin ports as the control loop does.
#![allow(clippy::unwrap_used)]

use std::io::BufReader;
use std::sync::Arc;
use std::time::Duration;

use hyper::header::CONTENT_LENGTH;
use hyper::{Method, Response, StatusCode};
use parking_lot::Mutex;
use serde_json::{Value, json};
use sojourn_crds::from_value;
use sojourn_loadgen::Generator;
use sojourn_stats::{Cumulative, Tally};
use sojourn_wire::client::AdminClient;
use sojourn_wire::generator::{Collect, FINISH, GeneratorConfig, PROGRESS, Progress, REQUESTS, START, Start};
use sojourn_wire::process::Launch;
use sojourn_wire::{Body, clock, headers, key, server};
use sojourn_workload::{content, log};
use tokio_util::sync::CancellationToken;

const SIZE: usize = 3000;

#[derive(Clone, Copy)]
enum Manner {
    Honest,
    FlipsABit,
    Refuses,
    Hangs,
}

/// Its address, and the requests that it has had.
fn origin(manner: Manner) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = server::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, seen) = (listener.local_addr().unwrap().to_string(), Arc::new(Mutex::new(Vec::new())));
    let noted = seen.clone();
    tokio::spawn(server::serve(listener, CancellationToken::new(), move |request| {
        let (request, _) = request.into_parts();
        let name = key::named_by(&request).unwrap().into_owned();
        let size =
            request.headers.get(headers::SIZE).map_or(SIZE, |size| size.to_str().unwrap().parse().unwrap());
        noted.lock().push(format!("{} {name}", request.method));
        async move {
            let mut bytes = vec![0; size];
            content::fill(0, &name, &mut bytes);
            match manner {
                Manner::Honest => {}
                Manner::FlipsABit => bytes[size - 1] ^= 1,
                Manner::Refuses => return server::text(StatusCode::SERVICE_UNAVAILABLE, "busy"),
                Manner::Hangs => std::future::pending().await,
            }
            Response::builder().header(CONTENT_LENGTH, size).body(Body::from(bytes)).unwrap()
        }
    }));
    (address, seen)
}

/// Bound but not listening, so that it refuses connections and no other test can take it.
fn closed_port() -> (String, tokio::net::TcpSocket) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    (socket.local_addr().unwrap().to_string(), socket)
}

fn config(experiment: Value, targets: &[&String]) -> GeneratorConfig {
    GeneratorConfig {
        launch: Launch::default(),
        cluster: from_value(json!({"dataset": {"size": SIZE}, "sla": {"window": "100ms"}}), "").unwrap(),
        experiment: from_value(experiment, "").unwrap(),
        input_file: None,
        targets: targets.iter().map(|target| target.to_string()).collect(),
        requests_file: None,
    }
}

/// Sixty requests.
fn steady() -> Value {
    json!({"warmup": 0, "arrivals": {"process": "constant"}, "phases": [{"duration": "300ms", "rate": 200}]})
}

async fn run(config: GeneratorConfig, at: Duration) -> Vec<Tally> {
    let admin = AdminClient::new(config.launch.token.clone(), Duration::from_secs(30));
    let requests_file = config.requests_file.clone();
    let generator = Generator::prepare(config).await.unwrap();
    let address = generator.admin_address().unwrap().to_string();
    let requests = async || admin.download(&address, REQUESTS).await;
    let control = async {
        assert!(requests().await.unwrap_err().is(StatusCode::CONFLICT), "a part that is not complete");
        let () = admin.send(Method::POST, &address, START, &Start { at }).await.unwrap();
        let mut slices = Vec::new();
        loop {
            let collect = Collect { from: slices.len() };
            let progress: Progress = admin.send(Method::POST, &address, PROGRESS, &collect).await.unwrap();
            assert_eq!((progress.error, progress.started), (None, Some(Start { at })));
            slices.extend(progress.slices);
            if progress.finished {
                let written = requests_file.as_ref().map(|path| std::fs::read(path).unwrap());
                assert_eq!(requests().await.ok().map(Vec::from), written);
                let () = admin.send(Method::POST, &address, FINISH, &()).await.unwrap();
                return slices;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let (served, slices) = tokio::join!(generator.serve(CancellationToken::new()), control);
    served.unwrap();
    slices
}

async fn total(config: GeneratorConfig, at: Duration) -> Tally {
    let mut total = Tally::default();
    run(config, at).await.iter().for_each(|slice| total.merge(slice));
    total
}

#[tokio::test]
async fn every_request_is_sent_once_and_spread_over_the_targets_that_answer() {
    let ((a, seen_a), (b, seen_b), (closed, _port)) =
        (origin(Manner::Honest), origin(Manner::Honest), closed_port());
    let slices = run(config(steady(), &[&a, &closed, &b]), clock::now()).await;
    assert_eq!(slices.iter().map(|slice| (slice.ok, slice.failed())).collect::<Vec<_>>(), [(20, 0); 3]);
    let (a, b) = (seen_a.lock().len(), seen_b.lock().len());
    assert!(a + b == 60 && a.min(b) >= 20, "{a} and {b}");
}

#[tokio::test]
async fn wrong_bytes_error_statuses_and_closed_ports_are_counted() {
    let ((flips, _), (refuses, _), (closed, _port)) =
        (origin(Manner::FlipsABit), origin(Manner::Refuses), closed_port());
    let against = |target| total(config(steady(), &[target]), clock::now());
    let (flipped, refused, unreached) = tokio::join!(against(&flips), against(&refuses), against(&closed));
    assert_eq!((flipped.corrupt, refused.errors, unreached.errors), (60, 60, 60));
    assert_eq!(flipped.ok + refused.ok + unreached.ok, 0);
}

#[tokio::test]
async fn a_hung_server_costs_timeouts_up_to_the_cap_and_drops_beyond_it() {
    let mut config = config(steady(), &[&origin(Manner::Hangs).0]);
    (config.experiment.max_in_flight, config.experiment.timeout.0) = (10, Duration::from_secs(2));
    let tally = total(config, clock::now()).await;
    assert_eq!((tally.timed_out, tally.dropped), (10, 50));
}

#[tokio::test]
async fn clients_of_a_closed_loop_wait_for_their_replies_beside_an_open_tenant() {
    let closed = json!({"name": "closed", "phases": [{"duration": "300ms", "clients": 3}]});
    let open = json!({"name": "open", "arrivals": steady()["arrivals"], "phases": steady()["phases"]});
    let experiment = json!({"warmup": 0, "timeout": "1s", "tenants": [closed, open]});
    let against = |manner| total(config(experiment.clone(), &[&origin(manner).0]), clock::now());
    let (hung, served) = tokio::join!(against(Manner::Hangs), against(Manner::Honest));
    assert_eq!((hung.tenants[0].timed_out, hung.tenants[1].timed_out, hung.scheduled()), (3, 60, 63));
    assert!(served.tenants[0].scheduled() >= 3 && served.tenants[1].scheduled() == 60);
}

#[tokio::test]
async fn a_late_generator_charges_its_lateness_to_the_requests() {
    let tally =
        total(config(steady(), &[&origin(Manner::Honest).0]), clock::now() - Duration::from_secs(1)).await;
    assert_eq!((tally.ok, tally.share_within(2)), (60, Some(0.0)));
    assert!(tally.send_lag.quantile(0.01).unwrap() > 0.69);
}

#[tokio::test]
async fn a_trace_with_no_file_is_downloaded_and_a_missing_one_is_named() {
    let listener = server::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let files = listener.local_addr().unwrap();
    tokio::spawn(server::serve(listener, CancellationToken::new(), async |request: hyper::Request<_>| {
        match request.uri().path() {
            "/latest" => {
                Response::builder().status(302).header("location", "/day.csv").body(Body::default()).unwrap()
            }
            "/day.csv" => server::text(StatusCode::OK, "time,key\n0.01,a\n0.02,b"),
            _ => server::text(StatusCode::NOT_FOUND, "time,key\n0,a"),
        }
    }));
    let from = |path| {
        config(
            json!({"trace": {"path": "day.csv", "url": format!("http://{files}/{path}")}}),
            &[&origin(Manner::Honest).0],
        )
    };
    assert_eq!(total(from("latest"), clock::now()).await.ok, 2);
    let refusal = format!("{:#}", Generator::prepare(from("gone")).await.map(drop).unwrap_err());
    assert_eq!(refusal, "spec.trace.url: cannot download it: the server answers 404 Not Found");
}

#[tokio::test]
async fn generators_share_a_trace_and_their_logs_merge_in_order() {
    let (folder, (target, seen)) = (tempfile::tempdir().unwrap(), origin(Manner::Honest));
    let trace =
        "time,method,url,bytes\n0.00,GET,\"/a,b c\",10\n0.02,POST,/w,5\n0.04,HEAD,/h,70\n0.06,GET,/é?,0\n";
    std::fs::write(folder.path().join("trace.csv"), trace).unwrap();
    let (start, part) = (clock::now(), |index| folder.path().join(format!("{index}.csv")));
    let generator = |index| {
        let mut config =
            config(json!({"generators": 2, "warmup": "10ms", "trace": {"path": "trace.csv"}}), &[&target]);
        config.launch.index = index;
        (config.input_file, config.requests_file) =
            (Some(folder.path().join("trace.csv")), Some(part(index)));
        total(config, start)
    };
    let (first, second) = tokio::join!(generator(0), generator(1));
    assert_eq!((first.ok, second.ok), (2, 2));
    seen.lock().sort();
    assert_eq!(*seen.lock(), ["GET /a,b c", "GET /a,b c", "GET /é?", "HEAD /h"]);

    let mut merged = Vec::new();
    log::merge([0, 1].map(|index| BufReader::new(std::fs::File::open(part(index)).unwrap())), &mut merged)
        .unwrap();
    let rows: Vec<_> =
        str::from_utf8(&merged).unwrap().lines().skip(1).map(|row| (&row[..13], &row[38..])).collect();
    let wanted = [
        ("0,0.000000000", "\"/a,b c\",,,200,GET,10,"),
        ("0,0.040000000", "/h,,,200,HEAD,70,"),
        ("0,0.060000000", "/é?,,,200,GET,0,"),
    ];
    assert_eq!(rows, wanted);
}
