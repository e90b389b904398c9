//! Judges what clients saw of one key against the promises in `docs/writes.md`.

use std::time::Duration;

/// The mark of a write, or `ORIGINAL` for the dataset's own object. `None` is no object.
pub type Value = Option<u64>;
pub const ORIGINAL: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Write {
        value: Value,
        acknowledged: bool,
    },
    Read {
        value: Value,
        quorum: bool,
    },
    /// A complete reply whose bytes no client ever sent.
    Garbled,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub start: Duration,
    pub end: Duration,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    WrongBytes,
    LostWrite,
    DeletedObjectBack,
}

pub fn violations(initial: Value, events: &[Event]) -> Vec<(Violation, Event)> {
    // A write that was not acknowledged may take effect at any later time.
    let write = |event: &Event| match event.action {
        Action::Write { value, acknowledged } => {
            Some((event.start, if acknowledged { event.end } else { Duration::MAX }, value))
        }
        _ => None,
    };
    let writes: Vec<_> = [(Duration::ZERO, Duration::ZERO, initial)]
        .into_iter()
        .chain(events.iter().filter_map(write))
        .collect();
    let judge = |read: &Event| {
        let (seen, quorum) = match read.action {
            Action::Write { .. } => return None,
            Action::Garbled => return Some(Violation::WrongBytes),
            Action::Read { value, quorum } => (value, quorum),
        };
        let sources = writes.iter().filter(|(start, _, value)| *value == seen && *start <= read.end);
        let last_chance = sources.map(|(_, end, _)| *end).max();
        let (start, _, latest) =
            writes.iter().filter(|(_, end, _)| *end <= read.start).max_by_key(|(start, ..)| *start)?;
        match last_chance {
            None if seen.is_some() => Some(Violation::WrongBytes),
            Some(end) if !quorum || end >= *start => None,
            _ if latest.is_none() => Some(Violation::DeletedObjectBack),
            _ => Some(Violation::LostWrite),
        }
    };
    events.iter().filter_map(|event| Some((judge(event)?, *event))).collect()
}

#[test]
fn only_what_no_order_of_the_writes_explains_is_a_violation() {
    let at = |start, end, action| Event {
        start: Duration::from_secs(start),
        end: Duration::from_secs(end),
        action,
    };
    let write = |value| Action::Write { value, acknowledged: true };
    let history = [
        at(1, 2, Action::Write { value: Some(9), acknowledged: false }),
        at(3, 4, write(Some(1))),
        at(5, 8, write(Some(2))),
        at(6, 7, write(Some(3))),
        at(20, 21, write(None)),
    ];
    for (time, value, quorum, expected) in [
        (10, Some(2), true, None),
        (10, Some(3), true, None),
        (10, Some(9), true, None),
        (6, Some(1), true, None),
        (10, Some(1), false, None),
        (10, Some(1), true, Some(Violation::LostWrite)),
        (10, None, true, Some(Violation::LostWrite)),
        (30, Some(2), true, Some(Violation::DeletedObjectBack)),
        (3, Some(2), false, Some(Violation::WrongBytes)),
    ] {
        let events = [&history[..], &[at(time, time, Action::Read { value, quorum })]].concat();
        assert_eq!(violations(None, &events).first().map(|found| found.0), expected, "{value:?} at {time}");
    }
}
