use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::{Method, Request, Response, StatusCode};
use sojourn_crds::{ByteSize, Dataset, Node, Sizes};
use sojourn_routing::{Map, View};
use sojourn_stats::{NodeId, Tier};
use sojourn_wire::client::{AdminClient, HttpClient, pooled};
use sojourn_wire::node::{FILL, Fill, NodeConfig, NodeStatus, STATUS};
use sojourn_wire::process::Launch;
use sojourn_wire::{Body, headers, key};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const PATIENCE: Duration = Duration::from_secs(60);

/// A node that has not started, on a volume of its own: 100 objects of 5,000 bytes, and no cache.
pub struct Plan {
    pub config: NodeConfig,
    _volume: TempDir,
}

pub struct Running {
    pub data: String,
    pub admin: String,
    pub plan: Plan,
    http: HttpClient,
    client: AdminClient,
    stop: CancellationToken,
    task: JoinHandle<anyhow::Result<()>>,
}

pub fn plan(index: u32, edit: impl FnOnce(&mut NodeConfig)) -> Plan {
    let volume = tempfile::tempdir().expect("a temporary directory");
    let token = sojourn_wire::admin::Token::new("secret").expect("a printable token");
    let mut config = NodeConfig {
        launch: Launch { index, token, ..Launch::default() },
        cluster: "test".into(),
        data: volume.path().join("volume"),
        node: Node { cache: ByteSize(0), ..Node::default() },
        dataset: Dataset { objects: 100, size: ByteSize(5000), sizes: Sizes::CONSTANT, seed: 7 },
        seed: 1,
        origin: None,
        require_token: false,
    };
    edit(&mut config);
    Plan { config, _volume: volume }
}

/// One copy of each key, over this many nodes.
pub fn map(nodes: u32, version: u64) -> Map {
    let spec = sojourn_crds::StorageClusterSpec { replication: 1, ..Default::default() };
    Map { version, ..Map::first(&spec, 1).following(&spec, nodes) }
}

pub async fn until<T>(mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let poll = async {
        loop {
            match check().await {
                Some(outcome) => return outcome,
                None => tokio::time::sleep(Duration::from_millis(2)).await,
            }
        }
    };
    tokio::time::timeout(PATIENCE, poll).await.expect("the node gets there in time")
}

impl Plan {
    pub async fn start(self) -> Running {
        let (stop, (announce, ports)) = (CancellationToken::new(), tokio::sync::oneshot::channel());
        let listening = |ports| announce.send(ports).map_err(|_| std::io::ErrorKind::BrokenPipe.into());
        let task = tokio::spawn(sojourn_storage_node::serve(self.config.clone(), stop.clone(), listening));
        let Ok(ports) = ports.await else { panic!("the node did not start: {:?}", task.await) };
        let (data, admin) = (ports.data.expect("a data port").to_string(), ports.admin.to_string());
        let client = AdminClient::new(self.config.launch.token.clone(), PATIENCE);
        Running { data, admin, plan: self, http: pooled(), client, stop, task }
    }

    /// Starts the node with the whole dataset on its volume.
    pub async fn start_filled(self) -> Running {
        let node = self.start().await;
        node.fill(map(1, 1)).await.expect("the dataset fits");
        node
    }

    /// The length of the segment files.
    pub fn volume_bytes(&self) -> u64 {
        let files = std::fs::read_dir(&self.config.data).expect("a volume").flatten();
        let segments = files.filter(|file| file.path().extension().is_some_and(|ending| ending == "segment"));
        segments.flat_map(|segment| segment.metadata()).map(|segment| segment.len()).sum()
    }
}

impl Running {
    pub async fn stop(self) -> Plan {
        self.stop.cancel();
        self.task.await.expect("no panic").expect("a clean stop");
        self.plan
    }

    async fn send(&self, request: hyper::http::request::Builder) -> Response<Bytes> {
        let request = request.body(Body::default()).expect("a valid request");
        let (head, body) = self.http.request(request).await.expect("an answer").into_parts();
        Response::from_parts(head, body.collect().await.expect("a whole body").to_bytes())
    }

    pub async fn request(&self, method: Method, key: &str, size: Option<&str>) -> Response<Bytes> {
        let request =
            Request::builder().method(method).uri(format!("http://{}{}", self.data, key::path_of(key)));
        self.send(size.into_iter().fold(request, |request, size| request.header(headers::SIZE, size))).await
    }

    /// Reads an object, checks its bytes, and says where they came from.
    pub async fn read(&self, key: &str, size: Option<usize>) -> Tier {
        let reply = self.request(Method::GET, key, size.map(|size| size.to_string()).as_deref()).await;
        assert_eq!(reply.status(), StatusCode::OK, "{key}");
        let dataset = &self.plan.config.dataset;
        let mut expected = vec![0; size.unwrap_or(dataset.size.0 as usize)];
        sojourn_workload::content::fill(dataset.seed, key, &mut expected);
        assert!(*reply.body() == expected, "{key} has wrong bytes");
        headers::served(reply.headers()).expect("timings").tier
    }

    /// Reads an object that was paged in, once it has left the memory where it waits to be written.
    pub async fn read_once_written(&self, key: &str, size: Option<usize>) -> Tier {
        until(async || Some(self.read(key, size).await).filter(|tier| *tier != Tier::Memory)).await
    }

    pub async fn status(&self) -> NodeStatus {
        self.client.get(&self.admin, STATUS).await.expect("a status")
    }

    /// The value of the series `sojourn_node_NAME`.
    pub async fn metric(&self, name: &str) -> f64 {
        let reply = self.send(Request::get(format!("http://{}/metrics", self.admin))).await;
        let (text, series) = (String::from_utf8_lossy(reply.body()), format!("sojourn_node_{name} "));
        let value = text.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok());
        value.unwrap_or_else(|| panic!("no {series} in {text}"))
    }

    /// Has the node serve by this map, and waits for its fill.
    pub async fn fill(&self, map: Map) -> Result<(), String> {
        self.follow(View { epoch: 2 * map.version + 1, serving: Some(map), ..View::default() }, &[]).await
    }

    pub async fn follow(&self, view: View, peers: &[&Running]) -> Result<(), String> {
        let locate =
            |peer: &&Running| (NodeId(peer.plan.config.launch.index), peer.data.parse().expect("an address"));
        let version = view.filling().map(|map| map.version);
        let fill = Fill { view, located: peers.iter().map(locate).collect() };
        self.client
            .send::<()>(Method::PUT, &self.admin, FILL, &fill)
            .await
            .map_err(|error| error.to_string())?;
        until(async || match self.status().await {
            NodeStatus { fill_error: Some(error), .. } => Some(Err(error)),
            status => (status.filled == version).then_some(Ok(())),
        })
        .await
    }

    pub async fn put(&self, key: &str, body: Vec<u8>) -> StatusCode {
        let request = Request::put(format!("http://{}{}", self.data, key::path_of(key))).body(body.into());
        self.http.request(request.expect("a valid request")).await.expect("an answer").status()
    }
}
