use std::process::Command;

use hyper::{Method, StatusCode};
use sojourn_crds::{ByteSize, Dataset};
use sojourn_routing::{Locator, Map, View, key_hash};
use sojourn_stats::{NodeActivity, NodeId, Tier};

use crate::harness::{Running, map, plan, until};

fn gives(map: &Map, node: u32, key: &str) -> bool {
    Locator::new(map).expect("a valid map").holds(NodeId(node), key_hash(key))
}

async fn assert_holds_its_share(node: &Running, map: &Map) {
    let keys = (0..node.plan.config.dataset.objects).map(Dataset::key);
    for key in keys.filter(|key| gives(map, node.plan.config.launch.index, key)) {
        assert_eq!(node.read(&key, None).await, Tier::Disk, "{key}");
    }
}

#[tokio::test]
async fn a_node_stores_its_share_alone_and_once_and_counts_no_read() {
    let node = plan(1, |_| {}).start().await;
    node.fill(map(3, 1)).await.unwrap();
    assert_eq!(node.status().await.activity, NodeActivity::default());
    let share = (0..100).filter(|index| gives(&map(3, 1), 1, &Dataset::key(*index))).count();
    assert_eq!(node.metric("volume_objects").await, share as f64);
    assert_holds_its_share(&node, &map(3, 1)).await;

    let stored_bytes = node.plan.volume_bytes();
    let node = node.stop().await.start().await;
    for (nodes, version) in [(3, 1), (3, 1), (4, 2)] {
        node.fill(map(nodes, version)).await.unwrap();
    }
    assert_eq!(node.plan.volume_bytes(), stored_bytes);
}

#[tokio::test]
async fn a_joining_node_takes_over_what_its_peers_cached_and_paged_in() {
    let cached = |index| plan(index, |config| config.node.cache = ByteSize::mebibytes(1));
    let (old, new) = (cached(0).start_filled().await, cached(1).start().await);
    let (hot, traced): (Vec<_>, Vec<_>) =
        (0..20).map(|index| (Dataset::key(index), format!("page/{index}"))).unzip();
    for key in &traced {
        old.read(key, Some(300)).await;
    }
    let old = old.stop().await.start().await;
    for key in &hot {
        old.read(key, None).await;
    }

    // The third node does not answer, and the fill must go on without it.
    let grown = map(3, 2);
    let view = View { epoch: 4, serving: Some(map(1, 1)), next: Some(grown.clone()), ..View::default() };
    new.follow(view, &[&old]).await.unwrap();
    let moved =
        |keys: Vec<String>| keys.into_iter().rev().filter(|key| gives(&grown, 1, key)).collect::<Vec<_>>();
    let (hot, traced) = (moved(hot), moved(traced));
    assert!(!hot.is_empty() && !traced.is_empty());
    for key in &hot {
        assert_eq!(new.read(key, None).await, Tier::Memory);
    }
    assert_eq!(new.read(&traced[0], Some(300)).await, Tier::Disk);
}

#[tokio::test]
async fn copies_that_a_map_took_away_make_room_for_those_that_it_gives() {
    let node = plan(0, |config| (config.dataset.objects, config.node.volume.size) = (340, ByteSize(1 << 20)));
    let node = node.start().await;
    let mut swapped = map(2, 2);
    (swapped.nodes[0].segment, swapped.nodes[1].segment) =
        (swapped.nodes[1].segment, swapped.nodes[0].segment);
    for map in [map(2, 1), swapped, map(2, 3)] {
        node.fill(map.clone()).await.unwrap();
        assert_holds_its_share(&node, &map).await;
        assert!(node.plan.volume_bytes() <= 1 << 20);
    }
}

#[tokio::test]
async fn paged_in_objects_and_stale_copies_yield_to_the_dataset() {
    let node = plan(0, |config| config.node.volume.size = ByteSize(600_000)).start().await;
    node.read("large", Some(500_000)).await;
    let mut plan = node.stop().await;
    for seed in [7, 8] {
        plan.config.dataset.seed = seed;
        let node = plan.start_filled().await;
        assert_holds_its_share(&node, &map(1, 1)).await;
        plan = node.stop().await;
    }
}

#[tokio::test]
async fn a_share_that_cannot_fit_is_reported_and_still_served() {
    let node = plan(0, |config| config.node.volume.size = ByteSize(400_000)).start().await;
    let error = node.fill(map(1, 1)).await.unwrap_err();
    assert!(error.contains("spec.node.volume.size"), "{error}");
    assert_eq!(node.read("object-99", None).await, Tier::Origin);
    node.fill(map(2, 2)).await.unwrap();
}

#[tokio::test]
async fn a_fill_that_the_volume_failed_goes_through_once_it_works() {
    let node = plan(0, |_| {}).start().await;
    let (volume, away) = (&node.plan.config.data, node.plan.config.data.with_extension("away"));
    std::fs::rename(volume, &away).unwrap();
    node.fill(map(1, 1)).await.unwrap_err();
    std::fs::rename(&away, volume).unwrap();
    until(async || node.fill(map(1, 1)).await.ok()).await;
    assert_holds_its_share(&node, &map(1, 1)).await;
}

#[tokio::test]
async fn an_invalid_map_is_rejected() {
    let error = plan(0, |_| {}).start().await.fill(map(0, 1)).await.unwrap_err();
    assert!(error.contains("400"), "{error}");
}

/// Runs itself again with a tmpfs of 1 MiB as its temporary directory, in a mount namespace of its own.
#[tokio::test]
async fn a_file_system_that_fills_before_the_volume_does_holds_the_share_and_loses_no_write() {
    const INSIDE: &str = "SOJOURN_TEST_SMALL_FILE_SYSTEM";
    if std::env::var_os(INSIDE).is_none() {
        let mount_point = tempfile::tempdir().unwrap();
        let inside = |command: &str| {
            let script = format!("mount -t tmpfs -o size=1m tmpfs \"$TMPDIR\" && {command}");
            let mut unshare = Command::new("unshare");
            unshare.args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(std::env::current_exe()?);
            unshare.env("TMPDIR", mount_point.path()).env(INSIDE, "1").output()
        };
        if !inside("true").is_ok_and(|trial| trial.status.success()) {
            return eprintln!("a full file system is not tested here: this user cannot mount a tmpfs");
        }
        let report = inside("\"$0\" a_file_system_that_fills_before").unwrap().stdout;
        let report = String::from_utf8_lossy(&report);
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    let node = plan(0, |config| config.dataset.objects = 300).start().await;
    node.fill(map(2, 1)).await.unwrap();
    let error = node.fill(map(1, 2)).await.unwrap_err();
    assert!(error.contains("file system") && error.contains("larger volume"), "{error}");
    // Much of this share is stored already, among garbage, and there is no room to copy it out.
    let mut mostly = map(2, 3);
    mostly.nodes[0].segment.length = mostly.nodes[0].segment.length * 3 / 2;
    mostly.nodes[1].segment.start += mostly.unit;
    node.fill(mostly.clone()).await.unwrap();
    assert_holds_its_share(&node, &mostly).await;

    // Writes take the room of all those copies, and no more than leaves the file system room to compact in.
    node.fill(map(1, 4)).await.unwrap_err();
    let (body, mut stored) = (|number: u8| vec![number; 20_000], 0);
    while node.put(&format!("key-{stored}"), body(stored)).await == StatusCode::CREATED {
        stored += 1;
    }
    assert!(stored > 30 && node.put("more", body(0)).await == StatusCode::INSUFFICIENT_STORAGE, "{stored}");
    for number in (0..stored).step_by(2) {
        assert_eq!(
            node.request(Method::DELETE, &format!("key-{number}"), None).await.status(),
            StatusCode::NO_CONTENT
        );
    }
    for number in (0..stored - 4).step_by(2) {
        assert_eq!(node.put(&format!("again-{number}"), body(0)).await, StatusCode::CREATED, "{number}");
    }
    for number in (1..stored).step_by(2) {
        assert!(*node.request(Method::GET, &format!("key-{number}"), None).await.body() == body(number));
    }
}
