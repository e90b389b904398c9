use std::os::unix::fs::FileExt;

use hyper::header::CONTENT_LENGTH;
use hyper::{Method, StatusCode};
use sojourn_crds::{ByteSize, IoMode};
use sojourn_stats::{NodeId, Tier};
use sojourn_wire::headers;

use crate::harness::{plan, until};

#[tokio::test]
async fn an_object_comes_from_the_origin_then_from_memory_and_after_a_restart_from_disk() {
    for io in [IoMode::Auto, IoMode::Threads] {
        let node = plan(0, |config| (config.node.cache, config.node.io) = (ByteSize::mebibytes(1), io))
            .start()
            .await;
        assert_eq!(
            [node.read("object-1", None).await, node.read("object-1", None).await],
            [Tier::Origin, Tier::Memory]
        );
        let node = node.stop().await.start().await;
        assert_eq!(
            [node.read("object-1", None).await, node.read("object-1", None).await],
            [Tier::Disk, Tier::Memory]
        );

        let status = node.status().await;
        let work = status.activity.work;
        assert_eq!((work.memory_reads, work.disk_reads, work.origin_reads), (1, 1, 0));
        assert_eq!(node.metric("disk_service_seconds_count").await, 1.0);
        assert!(io == IoMode::Auto || status.io.engine == "threads");
    }
}

#[tokio::test]
async fn any_key_and_size_is_stored_and_no_key_becomes_a_path() {
    let node = plan(0, |_| {}).start().await;
    let longest = "k".repeat(1024);
    for (key, size) in [("../escape", 1), ("/a b/\u{e9}?\0%2f", 4096), ("empty", 0), (&longest, 3 << 20)] {
        assert_eq!(node.read(key, Some(size)).await, Tier::Origin);
        assert_eq!(node.read_once_written(key, Some(size)).await, Tier::Disk);
        assert_eq!(node.request(Method::GET, key, None).await.body().len(), size);
    }
    let names = |path| std::fs::read_dir(path).unwrap().count();
    let volume = &node.plan.config.data;
    assert_eq!((names(volume.as_path()), names(volume.parent().unwrap())), (2, 1));
}

#[tokio::test]
async fn a_copy_of_another_size_is_never_served() {
    let node = plan(0, |config| config.node.cache = ByteSize::mebibytes(1)).start_filled().await;
    for size in [Some(10), Some(20), None] {
        assert_ne!(node.read("object-1", size).await, Tier::Memory);
        assert_eq!(node.read("object-1", size).await, Tier::Memory);
    }
}

#[tokio::test]
async fn head_is_a_read_without_the_body() {
    let node = plan(3, |_| {}).start().await;
    for (key, size, length) in [("object-1", None, "5000"), ("empty", Some("0"), "0")] {
        let reply = node.request(Method::HEAD, key, size).await;
        assert_eq!((reply.headers()[CONTENT_LENGTH].to_str().unwrap(), reply.body().len()), (length, 0));
        assert_eq!(headers::served(reply.headers()).unwrap().node, NodeId(3));
    }
    assert_eq!(node.status().await.activity.work.origin_reads, 2);
}

#[tokio::test]
async fn a_request_that_cannot_be_served_gets_its_status_and_feedback_and_reaches_no_disk() {
    let node = plan(0, |_| {}).start().await;
    for (method, key, size, status) in [
        (Method::GET, "object-100", None, StatusCode::NOT_FOUND),
        (Method::GET, "object-01", None, StatusCode::NOT_FOUND),
        (Method::PATCH, "object-1", None, StatusCode::METHOD_NOT_ALLOWED),
        (Method::GET, "key", Some("-1"), StatusCode::BAD_REQUEST),
        (Method::GET, "key", Some("67108865"), StatusCode::BAD_REQUEST),
    ] {
        let reply = node.request(method, key, size).await;
        assert_eq!(reply.status(), status, "{key} {size:?}");
        assert!(headers::feedback(reply.headers()).is_some());
    }
    let work = node.status().await.activity.work;
    assert_eq!((work.memory_reads, work.reads()), (2, 2), "the index answers that a key is missing");
}

#[tokio::test]
async fn a_record_damaged_or_cut_off_under_a_running_node_is_counted_served_right_and_mended() {
    let node = plan(0, |_| {}).start_filled().await;
    let segment =
        std::fs::File::options().write(true).open(node.plan.config.data.join("00000001.segment")).unwrap();
    segment.write_all_at(b"rot", 1000).unwrap();
    segment.set_len(segment.metadata().unwrap().len() - 1).unwrap();
    for key in ["object-99", "object-0"] {
        assert_eq!(node.read(key, None).await, Tier::Origin);
        assert_eq!(node.read_once_written(key, None).await, Tier::Disk);
    }
    assert_eq!(node.read("object-1", None).await, Tier::Disk);
    assert_eq!(node.status().await.activity.damaged, 2);

    let node = node.stop().await.start().await;
    assert_eq!([node.read("object-0", None).await, node.read("object-99", None).await], [Tier::Disk; 2]);
}

#[tokio::test]
async fn what_the_volume_could_never_hold_is_served_without_evicting_anything() {
    let node = plan(0, |config| config.node.volume.size = ByteSize::mebibytes(1)).start_filled().await;
    assert_eq!(node.read("large", Some(1_100_000)).await, Tier::Origin);
    until(async || (node.metric("unstored_objects_total").await == 1.0).then_some(())).await;
    assert_eq!(
        (node.read("large", Some(1_100_000)).await, node.read("object-0", None).await),
        (Tier::Origin, Tier::Disk)
    );
    assert_eq!(node.read("small", Some(100)).await, Tier::Origin);
    assert_eq!(node.read_once_written("small", Some(100)).await, Tier::Disk);
    assert!(node.stop().await.volume_bytes() <= 1 << 20);
}
