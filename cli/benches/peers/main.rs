//! The data path beside nginx, HAProxy, wrk and fio. `docs/performance.md` has the method.
//!
//! `cargo bench -p sojourn --bench peers -- [WORD...]` runs the rows whose names hold one of the words, or all.
#![allow(clippy::unwrap_used)]

#[allow(dead_code)]
#[path = "../../tests/cli/served.rs"]
mod served;
#[allow(dead_code)]
#[path = "../../tests/cli/support.rs"]
mod support;

mod driver;
mod footprint;
mod machine;
mod ours;
mod rounds;
mod rows;
mod theirs;

/// As in `sojourn`, for the rows that run its code in this process.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const KIB: u64 = 1024;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let rows: [(&str, fn()); 14] = [
        ("node, cached, 1 KiB", || rows::cached(KIB)),
        ("node, cached, 80 KiB", || rows::cached(80 * KIB)),
        ("node, uncached, 4 KiB", || rows::uncached(4 * KIB)),
        ("node, uncached, 80 KiB", || rows::uncached(80 * KIB)),
        ("io_uring driver, 4 KiB at depth 32", driver::beside_fio),
        ("access point, 1 KiB", || rows::access_point(KIB)),
        ("access point, 80 KiB", || rows::access_point(80 * KIB)),
        ("added p99 of the access point", rows::added_latency),
        ("load generator", rows::generator),
        ("a second thread", rows::second_thread),
        ("a routing decision", footprint::routing_decision),
        ("idle processes", footprint::idle),
        ("memory of a busy node", footprint::busy_node),
        ("10,000 connections", footprint::connections),
    ];
    let is_chosen = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let names = rows.map(|(name, _)| name);
    assert!(names.iter().any(|name| is_chosen(name)), "no row's name holds any of {words:?}: {names:#?}");
    println!("{}\n{}", machine::description(), theirs::versions());
    machine::prepare();
    for (name, run) in rows.into_iter().filter(|(name, _)| is_chosen(name)) {
        println!("\n{name}");
        run();
    }
}
