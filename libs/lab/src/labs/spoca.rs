//! Chawla et al.: what placement does for caches, what a change of servers moves, popular keys, and Zebra.

use std::collections::{BTreeMap, BTreeSet};

use sojourn_control::record::Record;
use sojourn_crds::{FaultKind, Placement, Span};
use sojourn_report::units::{bytes, count, or_missing, time};

use super::{hit_ratio, name_of};
use crate::claim::{at_least, at_most, claim};
use crate::evidence::{Evidence, Judged, Variant};
use crate::figure::{Figure, Unit, greatest, mean};
use crate::findings::{Findings, Sheet};
use crate::requests::{Row, quantile};
use crate::{Lab, LabError, Study, Venue};

/// Keys fall on servers at random, so a server's share is this many standard errors off once in 370 times.
const CHANCE: f64 = 3.0;
const RING: &str = "The paper argues this and measures nothing. The ring has 160 points for each unit of weight, \
    where the one that it argues against has one for each server.";

pub(super) const LAB: Lab = Lab {
    name: "spoca",
    topic: "What placement does for caches, and what a change of servers moves",
    source: "Chawla, Reed, Juhnke and Syed, Semantics of Caching with SPOCA",
    studies: &[
        Study {
            name: "hit-ratios",
            question: "How much more do caches hold when each key has one home?",
            departure: "The paper's figures are from production, where pools also grew from 8 servers to 90. This is \
                a fixed Zipf library a hundredth of that size, with no popularity window; one cache stands for \
                memory and then for disk.",
            spec: include_str!("../../../../examples/labs/spoca/hit-ratios.yaml"),
            venue: Venue::Simulator,
            judge: hit_ratios,
        },
        Study {
            name: "failure",
            question: "Where do the keys of a failed server go?",
            departure: RING,
            spec: include_str!("../../../../examples/labs/spoca/failure.yaml"),
            venue: Venue::Simulator,
            judge: failure,
        },
        Study {
            name: "growth",
            question: "Where do the keys of a new server come from?",
            departure: RING,
            spec: include_str!("../../../../examples/labs/spoca/growth.yaml"),
            venue: Venue::Simulator,
            judge: growth,
        },
        Study {
            name: "window",
            question: "What does the length of the popularity window trade?",
            departure: "The library is a hundredth of the paper's, and time runs 1,000 times as fast: \
                150ms stands for its 150 s. It puts no figure on balance, so that bound is ours.",
            spec: include_str!("../../../../examples/labs/spoca/window.yaml"),
            venue: Venue::Simulator,
            judge: window,
        },
        Study {
            name: "zebra",
            question: "Which of three sites serves a request?",
            departure: "The paper gives no figures for Zebra. The distances between the sites are added delays.",
            spec: include_str!("../../../../examples/sites.yaml"),
            venue: Venue::Processes,
            judge: zebra,
        },
    ],
};

fn hits(record: &Record) -> Option<f64> {
    hit_ratio(record.tiers)
}

fn stay(record: &Record) -> Option<f64> {
    record.storage.memory.stay_seconds
}

fn is_spoca(variant: &Variant<'_>) -> bool {
    variant.cluster.access_points.placement == Placement::Spoca
}

fn hit_ratios(evidence: &Evidence<'_>) -> Judged<Findings> {
    let mut sheet = Sheet::new(
        "Caches under each placement",
        ["servers", "cache", "placement", "hit ratio", "mean stay"],
    );
    let mut variants: Vec<_> = evidence.variants.iter().collect();
    variants.sort_by_key(|variant| (variant.cluster.nodes, variant.cluster.node.cache.0));
    for variant in &variants {
        let cluster = &variant.cluster;
        sheet.push([
            cluster.nodes.to_string(),
            bytes(cluster.node.cache.0 as f64),
            name_of(&cluster.access_points.placement),
            variant.mean(hits).brief(Unit::Share),
            variant.mean(stay).brief(Unit::Seconds),
        ]);
    }
    let before = |variant| {
        evidence.like(variant, |cluster, _| cluster.access_points.placement = Placement::RoundRobin)
    };
    let misses = |record: &Record| Some(1.0 - hits(record)?);
    let mut claims = Vec::new();
    variants.retain(|variant| is_spoca(variant));
    for pool in variants.chunk_by(|a, b| a.cluster.nodes == b.cluster.nodes) {
        let [memory, .., disk] = *pool else { return Err(LabError::Lacks("spoca with two sizes of cache")) };
        let on = |statement| format!("On {} servers, {statement}.", memory.cluster.nodes);
        claims.extend([
            claim(on("memory serves more than under round robin"), "from 45% or 49% to 70%", at_least(0.21))
                .tested_by(
                    "the gain",
                    Figure::difference(&memory.values(hits), &before(memory)?.values(hits)),
                    Unit::Points,
                ),
            claim(on("far fewer requests miss the disk cache"), "5 to 12 times fewer", at_least(5.0))
                .tested_by(
                    "round robin's share of misses over spoca's",
                    Figure::ratio(&before(disk)?.values(misses), &disk.values(misses)),
                    Unit::Times,
                ),
            claim(on("an object stays in a cache for longer"), "5 times as long", at_least(5.0)).tested_by(
                "its stay in memory over that under round robin",
                Figure::ratio(&memory.values(stay), &before(memory)?.values(stay)),
                Unit::Times,
            ),
        ]);
    }
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}

/// How many keys went from which server to which. Only keys that were asked for both times count.
struct Moves(BTreeMap<(u32, u32), f64>);

/// The keys that went between one server and the one that came or left, out of those that could have.
struct Part {
    server: u32,
    keys: f64,
    of: f64,
    /// The share that the weights call for.
    due: f64,
}

impl Moves {
    fn between<'a>(before: impl Iterator<Item = &'a Row>, after: impl Iterator<Item = &'a Row>) -> Self {
        let homes: BTreeMap<_, _> = before.map(|row| (&row.key, row.node)).collect();
        let later: BTreeMap<_, _> = after.map(|row| (&row.key, row.node)).collect();
        let mut moves = BTreeMap::new();
        for pair in later.into_iter().filter_map(|(key, to)| Some((*homes.get(key)?, to))) {
            *moves.entry(pair).or_default() += 1.0;
        }
        Self(moves)
    }

    fn count(&self, counts: impl Fn(u32, u32) -> bool) -> f64 {
        self.0.iter().filter(|((from, to), _)| counts(*from, *to)).fold(0.0, |sum, (_, keys)| sum + keys)
    }

    /// Those that moved although neither end was `changed`.
    fn needless(&self, changed: u32) -> f64 {
        self.count(|from, to| from != to && from != changed && to != changed)
    }
}

impl Part {
    fn standard_errors(&self) -> f64 {
        (self.keys - self.due * self.of).abs() / (self.of * self.due * (1.0 - self.due)).sqrt()
    }
}

/// `moved` gives a variant's parts and its needless moves.
fn redistribution<'a>(
    variants: impl Iterator<Item = &'a Variant<'a>>,
    (title, statement, claimed): (&str, &str, &str),
    moved: impl Fn(&Variant<'_>) -> Judged<(Vec<Part>, f64)>,
) -> Judged<Findings> {
    let mut sheet =
        Sheet::new(title, ["placement", "server", "weight", "keys", "share", "due", "standard errors off"]);
    let mut claims = Vec::new();
    for variant in variants {
        let (parts, needless) = moved(variant)?;
        for part in &parts {
            sheet.push([
                name_of(&variant.cluster.access_points.placement),
                part.server.to_string(),
                variant.cluster.node.weight(part.server).to_string(),
                Unit::Count.write(part.keys),
                Unit::Share.write(part.keys / part.of),
                Unit::Share.write(part.due),
                format!("{:.1}", part.standard_errors()),
            ]);
        }
        let (measure, furthest) = (
            "the furthest server's distance from its due, in standard errors,",
            Figure::single(greatest(parts.iter().map(Part::standard_errors))),
        );
        if is_spoca(variant) {
            claims.push(claim(statement, claimed, at_most(CHANCE)).tested_by(measure, furthest, Unit::Plain));
            claims.push(
                claim("No key moves between two servers that stay.", "none", at_most(0.0)).tested_by(
                    "the number that did",
                    Figure::single(needless),
                    Unit::Count,
                ),
            );
        } else {
            claims.push(
                claim("A ring does not keep to the weights.", "neighbours bear the change", at_least(CHANCE))
                    .tested_by(measure, furthest, Unit::Plain),
            );
        }
    }
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}

fn failure(evidence: &Evidence<'_>) -> Judged<Findings> {
    let words = (
        "Who took the failed server's keys",
        "A failed server's keys go to all the others, by their weights.",
        "in proportion",
    );
    redistribution(evidence.variants.iter(), words, |variant| {
        let Variant { cluster, experiment, runs } = variant;
        let pause = experiment.faults.iter().find(|fault| fault.kind == FaultKind::Pause);
        let failed =
            *pause.and_then(|fault| fault.nodes.first()).ok_or(LabError::Lacks("a server that is paused"))?;
        let rows = runs[0].served()?;
        let during = |phase| rows.iter().filter(move |row| row.phase == phase);
        let moves = Moves::between(during(0), during(experiment.phases.len().saturating_sub(1)));
        let others = || (0..cluster.nodes).filter(|server| *server != failed);
        let part = |server| Part {
            server,
            keys: moves.count(|from, to| from == failed && to == server),
            of: moves.count(|from, _| from == failed),
            due: cluster.node.weight(server) / others().map(|other| cluster.node.weight(other)).sum::<f64>(),
        };
        Ok((others().map(part).collect(), moves.needless(failed)))
    })
}

fn growth(evidence: &Evidence<'_>) -> Judged<Findings> {
    let words = (
        "What each server gave to the new one",
        "A new server takes the same share from each of the others.",
        "two ninths, at these weights",
    );
    let new = evidence.first()?.cluster.nodes;
    redistribution(
        evidence.variants.iter().filter(|variant| variant.cluster.nodes == new),
        words,
        |variant| {
            let grown = evidence.like(variant, |cluster, _| cluster.nodes += 1)?;
            let moves = Moves::between(variant.runs[0].served()?.iter(), grown.runs[0].served()?.iter());
            let weight = |server| variant.cluster.node.weight(server);
            let part = |server| Part {
                server,
                keys: moves.count(|from, to| from == server && to == new),
                of: moves.count(|from, _| from == server),
                due: weight(new) / (0..=new).map(weight).sum::<f64>(),
            };
            Ok(((0..new).map(part).collect(), moves.needless(new)))
        },
    )
}

/// The busiest node's reads over the mean node's.
fn imbalance(record: &Record) -> Option<f64> {
    let reads = record.nodes.iter().map(|node| node.tiers.reads() as f64).collect::<Vec<_>>();
    Some(greatest(reads.iter().copied()) / mean(&reads))
}

fn window(evidence: &Evidence<'_>) -> Judged<Findings> {
    let length =
        |variant: &Variant<'_>| variant.cluster.access_points.popularity.as_ref().map(|it| it.window);
    let mut sheet = Sheet::new(
        "Each repeat within the window moves a key on",
        ["window", "memory hit ratio", "busiest server over the mean"],
    );
    for variant in &evidence.variants {
        let name = length(variant).map_or_else(|| "none".to_owned(), |span| span.to_string());
        sheet.push([name, variant.mean(hits).brief(Unit::Share), variant.mean(imbalance).brief(Unit::Times)]);
    }
    let of = |millis| evidence.variant("one of the windows", |it| length(it) == Some(Span::millis(millis)));
    let claims = vec![
        claim("A shorter window raises the memory hit ratio.", "a rise from 300 s to 240 s", at_least(0.0))
            .tested_by(
                "that rise",
                Figure::difference(&of(240)?.values(hits), &of(300)?.values(hits)),
                Unit::Points,
            ),
        claim(
            "Too short a window leaves popular keys on too few servers.",
            "they are overloaded",
            at_least(1.0),
        )
        .tested_by(
            "the busiest server's load at 2 s over that at 150 s",
            Figure::ratio(&of(2)?.values(imbalance), &of(150)?.values(imbalance)),
            Unit::Times,
        ),
        claim("At 150 s the load is even enough.", "balance was never a problem", at_most(1.25)).tested_by(
            "the busiest server's load over the mean",
            of(150)?.mean(imbalance),
            Unit::Times,
        ),
    ];
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}

fn zebra(evidence: &Evidence<'_>) -> Judged<Findings> {
    // A Bloom filter is sized to take one key in a hundred for seen.
    const NEARLY_ALL: f64 = 0.99;
    let rows = evidence.first()?.runs[0].served()?;
    let mut seen = BTreeSet::new();
    let (firsts, repeats): (Vec<_>, Vec<_>) = rows.iter().partition(|row| seen.insert(&row.key));
    let remote =
        |rows: &[&Row]| rows.iter().filter(|row| row.tier == "remote").count() as f64 / rows.len() as f64;
    let latencies = |tiers: &[&str]| -> Vec<f64> {
        rows.iter().filter(|row| tiers.contains(&row.tier.as_str())).map(Row::latency).collect()
    };
    let ways = [
        ("at the key's home", latencies(&["remote"])),
        ("here, fetched from its home", latencies(&["origin", "replica"])),
        ("here, cached", latencies(&["memory", "disk"])),
    ];
    let mut sheet =
        Sheet::new("Requests at the site that is home to nothing", ["served", "requests", "p50", "p99"]);
    for (way, all) in &ways {
        let at = |share| or_missing((!all.is_empty()).then(|| quantile(all, share)), time);
        sheet.push([(*way).to_owned(), count(all.len() as u64), at(0.5), at(0.99)]);
    }
    let [home, fetched, cached] = ways.map(|(_, all)| quantile(&all, 0.5));
    let claims =
        vec![
            claim("A key's first request goes to its home site.", "every one", at_least(NEARLY_ALL))
                .tested_by("the share that did", Figure::single(remote(&firsts)), Unit::Share),
            claim("Later requests are served at the nearest site.", "every one", at_least(NEARLY_ALL))
                .tested_by("the share that were", Figure::single(1.0 - remote(&repeats)), Unit::Share),
            claim(
                "A key that is cached nearby is served best.",
                "excellent, where the others are average",
                at_least(1.0),
            )
            .tested_by(
                "the better of the other two medians over its own",
                Figure::single(-greatest([-home, -fetched]) / cached),
                Unit::Times,
            ),
        ];
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}
