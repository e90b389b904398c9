//! Loads against a small object store on loopback, over HTTP and HTTPS.
#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::PrivatePkcs8KeyDer;
use serde_json::{Value, json};
use sojourn_crds::from_value;
use sojourn_loadgen::server::{Load, Measured, Trust, Url};
use sojourn_wire::{Body, server};
use sojourn_workload::{Method, Receiver, Workload};
use tokio_util::sync::CancellationToken;

#[derive(Default)]
struct Store {
    objects: HashMap<String, Bytes>,
    /// The method and the status of every request.
    log: Vec<(String, u16)>,
}

async fn answer(store: Arc<Mutex<Store>>, request: Request<Incoming>) -> Response<Body> {
    let (head, body) = request.into_parts();
    let (path, body) = (head.uri.path().to_owned(), body.collect().await.unwrap().to_bytes());
    let mut store = store.lock();
    let (status, body) = match head.method.as_str() {
        _ if !head.headers.contains_key("x-key") => (403, None),
        "PUT" => (if store.objects.insert(path, body).is_some() { 204 } else { 201 }, None),
        "DELETE" => (if store.objects.remove(&path).is_some() { 204 } else { 404 }, None),
        _ => store.objects.get(&path).map_or((404, None), |object| (200, Some(object.clone()))),
    };
    store.log.push((head.method.to_string(), status));
    Response::builder()
        .status(StatusCode::from_u16(status).unwrap())
        .body(body.unwrap_or_default().into())
        .unwrap()
}

fn plain_store() -> (String, Arc<Mutex<Store>>) {
    let (listener, store) =
        (server::bind(([127, 0, 0, 1], 0).into()).unwrap(), Arc::<Mutex<Store>>::default());
    let (url, shared) = (format!("http://{}/bucket", listener.local_addr().unwrap()), store.clone());
    tokio::spawn(server::serve(listener, CancellationToken::new(), move |request| {
        answer(shared.clone(), request)
    }));
    (url, store)
}

/// Its URL, and its certificate as PEM.
fn secure_store() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    #[allow(deprecated, reason = "as in the client")]
    let config = rustls::ServerConfig::builder()
        .with_no_client_auth()
        .with_single_cert(vec![made.cert.der().clone()], key.into());
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let (listener, store) =
        (server::bind(([127, 0, 0, 1], 0).into()).unwrap(), Arc::<Mutex<Store>>::default());
    let url = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (handshake, store) = (acceptor.accept(stream), store.clone());
            tokio::spawn(async move {
                let service = hyper::service::service_fn(|request| async {
                    Ok::<_, Infallible>(answer(store.clone(), request).await)
                });
                http1::Builder::new()
                    .serve_connection(TokioIo::new(handshake.await.ok()?), service)
                    .await
                    .ok()
            });
        }
    });
    (url, made.cert.pem())
}

fn load(url: &str, mut experiment: Value) -> Load {
    experiment["warmup"] = 0.into();
    let (experiment, dataset) =
        (from_value(experiment, "").unwrap(), from_value(json!({"objects": 20, "size": 100}), "").unwrap());
    let receiver = Receiver { dataset: &dataset, tick: Duration::from_millis(100), replays_writes: true };
    let workload = Workload::for_receiver(&experiment, receiver, None).unwrap();
    let mut load = Load::new(Url::parse(url, true).unwrap(), experiment, workload);
    load.headers.insert("x-key", 1.into());
    load.preload = true;
    load
}

/// 200 requests.
fn steady(mix: Value) -> Value {
    json!({"generators": 3, "mix": mix, "arrivals": {"process": "constant"}, "phases": [{"duration": "200ms", "rate": 1000}]})
}

async fn send(load: Load, stop: CancellationToken) -> anyhow::Result<Measured> {
    load.prepare().await?;
    tokio::task::spawn_blocking(move || load.send(Vec::new(), &stop, drop)).await?
}

#[tokio::test]
async fn our_counts_of_methods_and_statuses_equal_the_servers() {
    let (url, store) = plain_store();
    let measured = send(
        load(&url, steady(json!({"read": 5, "write": 2, "insert": 1, "delete": 2}))),
        CancellationToken::new(),
    )
    .await
    .unwrap();
    let (mut methods, mut statuses) = (BTreeMap::new(), BTreeMap::new());
    for (method, status) in store.lock().log.drain(20..) {
        *methods.entry(method).or_insert(0) += 1;
        *statuses.entry(status).or_insert(0) += 1;
    }
    assert_eq!(
        measured
            .details
            .methods
            .iter()
            .map(|(method, (count, _))| (method.name().to_owned(), *count))
            .collect::<BTreeMap<_, _>>(),
        methods
    );
    assert_eq!(measured.details.statuses, statuses);
    assert!(statuses[&404] > 0 && measured.total().ok == 200, "a deleted object's absence is no failure");
    assert!(
        store
            .lock()
            .objects
            .iter()
            .all(|(path, bytes)| path.starts_with("/bucket/object-") && bytes.len() == 100)
    );
}

#[tokio::test]
async fn a_missing_object_is_a_failure_where_nothing_deletes_it() {
    let load = Load { preload: false, ..load(&plain_store().0, steady(Value::Null)) };
    assert_eq!(send(load, CancellationToken::new()).await.unwrap().total().errors, 200);
}

#[tokio::test]
async fn a_closed_loop_ends_at_its_limit_and_a_read_modify_write_is_two_requests() {
    let (url, store) = plain_store();
    let experiment =
        json!({"generators": 2, "mix": {"readModifyWrite": 1}, "phases": [{"duration": "1h", "clients": 4}]});
    let measured =
        send(Load { limit: Some(51), ..load(&url, experiment) }, CancellationToken::new()).await.unwrap();
    assert_eq!(
        (measured.total().ok, measured.details.methods[&Method::ReadModifyWrite].0, measured.complete),
        (51, 51, true)
    );
    assert_eq!((store.lock().log.len(), measured.details.bytes), (20 + 2 * 51, 51 * 200));
}

#[tokio::test]
async fn an_interrupted_load_reports_all_that_it_sent() {
    let ((url, store), stop) = (plain_store(), CancellationToken::new());
    let interrupt = async {
        while store.lock().log.len() < 50 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        stop.cancel();
    };
    let (measured, ()) = tokio::join!(
        send(load(&url, json!({"phases": [{"duration": "1h", "rate": 500}]})), stop.clone()),
        interrupt
    );
    let measured = measured.unwrap();
    assert_eq!((measured.complete, measured.total().ok as usize), (false, store.lock().log.len() - 20));
}

#[tokio::test]
async fn https_needs_a_trusted_certificate_unless_told_otherwise() {
    let (url, certificate) = secure_store();
    let folder = tempfile::tempdir().unwrap();
    let trusting = |name: &str, pem: &str| {
        std::fs::write(folder.path().join(name), pem).unwrap();
        Trust::Authorities(folder.path().join(name))
    };
    let one_client = json!({"phases": [{"duration": "1h", "clients": 1}]});
    let with = |trust| {
        send(Load { trust, limit: Some(10), ..load(&url, one_client.clone()) }, CancellationToken::new())
    };
    for trust in [trusting("own", &certificate), Trust::Any] {
        assert_eq!(with(trust).await.unwrap().total().ok, 10);
    }
    let refusal = with(trusting("other", &secure_store().1)).await.unwrap_err().to_string();
    assert!(refusal.contains("certificate") && refusal.contains("--ca"), "{refusal}");
}

#[tokio::test]
async fn a_refused_preload_ends_the_run_before_it_starts() {
    let load = Load { headers: Default::default(), ..load(&plain_store().0, steady(Value::Null)) };
    assert!(
        send(load, CancellationToken::new()).await.unwrap_err().to_string().contains("answers PUT with 403")
    );
}
