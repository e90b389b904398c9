use std::time::Duration;

use hyper::{Method, StatusCode};
use sojourn_crds::{ByteSize, Device, EventLoop, Execution, LookupTable, ServiceDistribution, Span};
use sojourn_stats::Tier;
use sojourn_wire::headers;

use crate::harness::{Running, plan, until};

const QUICK: LookupTable = LookupTable { blocks: 1, cached: 1, mean: Span::millis(1), shape: 3.0 };

async fn node_with(event_loop: EventLoop, read_millis: u64) -> Running {
    let device = Device {
        distribution: ServiceDistribution::Constant,
        mean: Span::millis(read_millis),
        ..Device::default()
    };
    let plan = plan(0, |config| {
        config.node.cache = ByteSize::mebibytes(1);
        config.dataset.size = ByteSize::kibibytes(10);
        (config.node.device, config.node.execution) = (Some(device), Execution::EventLoop);
        config.node.event_loop = Some(EventLoop { index: QUICK, ..event_loop });
    });
    plan.start_filled().await
}

#[tokio::test]
async fn a_read_takes_each_of_its_steps_on_the_disk_and_closes_its_connection() {
    let metadata = LookupTable { cached: 0, ..QUICK };
    let node =
        node_with(EventLoop { metadata, chunk: ByteSize::kibibytes(4), ..EventLoop::default() }, 10).await;
    let reply = node.request(Method::GET, "object-1", None).await;
    assert_eq!((reply.body().len(), &reply.headers()["connection"]), (10 << 10, &"close".parse().unwrap()));
    assert!(headers::served(reply.headers()).unwrap().service > Duration::from_millis(31));
    assert_eq!(node.read("object-1", None).await, Tier::Memory);
    let work = node.status().await.activity.work;
    let jobs =
        [work.index_service.count(), work.metadata_service.count(), work.read_service().count(), work.chores];
    assert_eq!(jobs, [1, 2, 1, 5]);
}

#[tokio::test]
async fn a_blocked_worker_accepts_nothing_and_a_second_one_does() {
    for (processes, status) in [(1, StatusCode::SERVICE_UNAVAILABLE), (2, StatusCode::NOT_FOUND)] {
        let spec = EventLoop {
            processes,
            metadata: QUICK,
            connect_timeout: Span::millis(20),
            ..EventLoop::default()
        };
        // The first worker's read never ends.
        let node = node_with(spec, 3_600_000).await;
        let needs_no_disk = async {
            until(async || (node.status().await.activity.work.disk_reads == 1).then_some(())).await;
            node.request(Method::GET, "nothing", None).await
        };
        let reply = tokio::select! {
            _ = node.request(Method::GET, "object-1", None) => unreachable!(),
            reply = needs_no_disk => reply,
        };
        assert_eq!(reply.status(), status);
        assert_eq!(node.status().await.activity.visits.timed_out, u64::from(processes == 1));
    }
}
