//! Clients that write, delete and read, and note all that they see.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value as Json;
use sojourn_workload::content;

use super::history::{self, Action, Event, ORIGINAL, Value, Violation};
use crate::support::{Reply, send};

pub const DATASET_BYTES: usize = 2048;

/// Gets a request's reply, from the cluster or from something that pretends to be it.
pub type Transport<'a> = &'a (dyn Fn(&Json, &str, &[u8]) -> Option<Reply> + Sync);

pub fn honest(url: &Json, request: &str, body: &[u8]) -> Option<Reply> {
    send(url, request, body).ok()
}

pub struct Clients<'a> {
    transport: Transport<'a>,
    born: Instant,
    marks: AtomicU64,
    histories: Mutex<BTreeMap<String, Vec<Event>>>,
}

fn object(key: &str, mark: u64) -> Vec<u8> {
    // One in fifty is stored in chunks.
    let length =
        if mark.is_multiple_of(50) { (1 << 20) + mark * 7919 % (2 << 20) } else { 16 + mark * 7919 % 9000 };
    let mut bytes = vec![0; if mark == ORIGINAL { DATASET_BYTES } else { length as usize }];
    if mark == ORIGINAL {
        content::fill(0, key, &mut bytes)
    } else {
        content::fill_written(0, key, mark, &mut bytes)
    }
    bytes
}

/// `None` if no client wrote these bytes under this key.
fn mark_of(key: &str, body: &[u8]) -> Option<u64> {
    let claimed = body.first_chunk().map(|first| u64::from_le_bytes(*first)).filter(|mark| *mark < 1 << 32);
    claimed.into_iter().chain([ORIGINAL]).find(|mark| object(key, *mark) == body)
}

impl<'a> Clients<'a> {
    pub fn new(transport: Transport<'a>) -> Self {
        Self { transport, born: Instant::now(), marks: AtomicU64::new(1), histories: Mutex::default() }
    }

    fn note(&self, key: &str, act: impl FnOnce() -> Option<Action>) -> Option<Action> {
        let (start, action) = (self.born.elapsed(), act()?);
        let event = Event { start, end: self.born.elapsed(), action };
        self.histories.lock().unwrap().entry(key.into()).or_default().push(event);
        Some(action)
    }

    fn write(&self, url: &Json, key: &str, value: Value) {
        let body = value.map(|mark| object(key, mark)).unwrap_or_default();
        let request = format!("{} /{key}", if value.is_some() { "PUT" } else { "DELETE" });
        self.note(key, || {
            let acknowledged = (self.transport)(url, &request, &body).is_some_and(|reply| reply.status < 300);
            Some(Action::Write { value, acknowledged })
        });
    }

    /// `None` if the read failed.
    pub fn read(&self, url: &Json, key: &str, quorum: bool) -> Option<Action> {
        let request = format!("GET /{key}\nSojourn-Consistency: {}", if quorum { "quorum" } else { "one" });
        self.note(key, || match (self.transport)(url, &request, &[])? {
            Reply { status: 404, .. } => Some(Action::Read { value: None, quorum }),
            Reply { status: 200, body, .. } => Some(
                mark_of(key, &body)
                    .map_or(Action::Garbled, |mark| Action::Read { value: Some(mark), quorum }),
            ),
            _ => None,
        })
    }

    /// A few keys are fought over. Most are written once, so that no later write can hide a loss.
    pub fn act(&self, url: &Json, random: &mut Xoshiro256PlusPlus) {
        let mark = self.marks.fetch_add(1, Ordering::Relaxed);
        let key = match random.random_range(0..10) {
            0..2 => format!("hot-{}", random.random_range(0..4)),
            2..3 => format!("object-{}", random.random_range(0..200)),
            3..6 => return self.write(url, &format!("once-{mark}"), Some(mark)),
            _ => {
                let histories = self.histories.lock().unwrap();
                let Some((key, _)) =
                    histories.range(format!("once-{}", random.random_range(0..mark))..).next()
                else {
                    return;
                };
                key.clone()
            }
        };
        match random.random_range(0..10) {
            0..4 if !key.starts_with("once") => self.write(url, &key, Some(mark)),
            4 => self.write(url, &key, None),
            choice => drop(self.read(url, &key, choice % 2 == 0)),
        }
    }

    pub fn keys(&self) -> Vec<String> {
        self.histories.lock().unwrap().keys().cloned().collect()
    }

    pub fn count(&self, is_counted: impl Fn(Action) -> bool) -> usize {
        self.histories.lock().unwrap().values().flatten().filter(|event| is_counted(event.action)).count()
    }

    pub fn violations(&self) -> Vec<(String, Violation, Event)> {
        let judge = |(key, events): (&String, &Vec<Event>)| {
            let found = history::violations(key.starts_with("object").then_some(ORIGINAL), events);
            found.into_iter().map(|(violation, event)| (key.clone(), violation, event)).collect::<Vec<_>>()
        };
        self.histories.lock().unwrap().iter().flat_map(judge).collect()
    }
}
