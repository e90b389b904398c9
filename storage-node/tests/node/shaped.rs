use std::time::{Duration, Instant};

use futures_util::future::join_all;
use hyper::{Method, StatusCode};
use sojourn_crds::{Device, ServiceDistribution, Span};
use sojourn_storage::DISK_QUEUE_LIMIT;
use sojourn_wire::headers;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::harness::{Running, plan, until};

async fn node_with_constant_device(millis: u64) -> Running {
    let device = Device {
        distribution: ServiceDistribution::Constant,
        mean: Span::millis(millis),
        ..Device::default()
    };
    plan(0, |config| config.node.device = Some(device)).start_filled().await
}

/// Sends a request, and hangs up once the node has it in a disk's queue.
async fn ask_and_leave(node: &Running) {
    let before = node.status().await.activity.work.disk_reads;
    let mut client = TcpStream::connect(&node.data).await.expect("a connection");
    client.write_all(b"GET /object-1 HTTP/1.1\r\nhost: node\r\n\r\n").await.expect("an open connection");
    while node.status().await.activity.work.disk_reads == before {}
}

#[tokio::test]
async fn reads_take_turns_and_none_completes_before_its_service_time() {
    let (node, service) = (node_with_constant_device(20).await, Duration::from_millis(20));
    let start = Instant::now();
    let read = async |_| {
        let reply = node.request(Method::GET, "object-1", None).await;
        (
            start.elapsed(),
            headers::served(reply.headers()).unwrap(),
            headers::feedback(reply.headers()).unwrap(),
        )
    };
    let mut replies = join_all((0..5).map(read)).await;
    replies.sort_by_key(|(latency, ..)| *latency);
    for (turn, (latency, served, feedback)) in (1..).zip(replies) {
        assert!(
            latency >= turn * service && latency >= served.wait + served.service,
            "{latency:?} {served:?}"
        );
        assert!(served.service >= service && feedback.service >= service);
    }
    assert_eq!(node.status().await.parallelism.slots, 1);
}

#[tokio::test]
async fn clients_that_leave_keep_no_slot() {
    let node = node_with_constant_device(30).await;
    for _ in 0..5 {
        ask_and_leave(&node).await;
    }
    until(async || (node.metric("outstanding_reads").await == 0.0).then_some(())).await;
    let reply = node.request(Method::GET, "object-2", None).await;
    assert_eq!(headers::served(reply.headers()).unwrap().wait, Duration::ZERO);
    assert_eq!(node.status().await.activity.work.disk_service.count(), 6);
}

#[tokio::test]
async fn a_full_queue_answers_503_at_once() {
    let node = node_with_constant_device(3_600_000).await;
    for _ in 0..=DISK_QUEUE_LIMIT {
        ask_and_leave(&node).await;
    }
    let reply = node.request(Method::GET, "object-2", None).await;
    assert_eq!(reply.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert_eq!(headers::feedback(reply.headers()).unwrap().queue, DISK_QUEUE_LIMIT as f64 + 1.0);
    assert_eq!(node.metric("refused_reads_total").await, 1.0);
}
