//! Standard conditions, whose times change only when their truth does.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use sojourn_control::record::Verdict;

pub const ACCEPTED: &str = "Accepted";
pub const READY: &str = "Ready";
pub const SETTLED: &str = "Settled";
pub const IO_URING: &str = "IoUring";
pub const SLA_MET: &str = "SlaMet";
pub const MODEL_ACCURATE: &str = "ModelAccurate";
pub const SCALING_ACTIVE: &str = "ScalingActive";
pub const SCALING_LIMITED: &str = "ScalingLimited";
pub const COMPLETE: &str = "Complete";
pub const FAILED: &str = "Failed";

/// An Event's limit. It also keeps a pod's log from filling a status.
const MAX_MESSAGE_BYTES: usize = 1024;

/// A reason in one CamelCase word, and a message for people.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Why {
    pub reason: String,
    pub message: String,
}

impl Why {
    pub fn new(reason: impl Into<String>, message: impl ToString) -> Self {
        let mut message = message.to_string();
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        Self { reason: reason.into(), message }
    }
}

/// A truth, which may be unknown, and why.
pub type Finding = (Option<bool>, Why);

pub fn finding(holds: impl Into<Option<bool>>, reason: &str, message: impl ToString) -> Finding {
    (holds.into(), Why::new(reason, message))
}

pub fn of_verdict(verdict: Verdict, message: impl ToString) -> Finding {
    finding(verdict != Verdict::FarOff, &format!("{verdict:?}"), message)
}

pub fn now() -> Time {
    // Whole seconds are all that is stored.
    Time(Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default())
}

pub fn set(conditions: &mut Vec<Condition>, generation: Option<i64>, kind: &str, (holds, why): Finding) {
    let status = holds.map_or("Unknown", |holds| if holds { "True" } else { "False" });
    let unchanged = find(conditions, kind).filter(|old| old.status == status);
    let condition = Condition {
        type_: kind.into(),
        status: status.into(),
        last_transition_time: unchanged.map_or_else(now, |old| old.last_transition_time.clone()),
        observed_generation: generation,
        reason: why.reason,
        message: why.message,
    };
    match conditions.iter_mut().find(|old| old.type_ == kind) {
        Some(old) => *old = condition,
        None => conditions.push(condition),
    }
}

pub fn find<'a>(conditions: &'a [Condition], kind: &str) -> Option<&'a Condition> {
    conditions.iter().find(|condition| condition.type_ == kind)
}

pub fn is_true(conditions: &[Condition], kind: &str) -> bool {
    find(conditions, kind).is_some_and(|condition| condition.status == "True")
}

/// The condition, if its reason is not the one that it had before.
pub fn news<'a>(before: &[Condition], after: &'a [Condition], kind: &str) -> Option<&'a Condition> {
    find(after, kind).filter(|new| find(before, kind).is_none_or(|old| old.reason != new.reason))
}

/// To four places: short enough for a column, and steady enough not to cause writes by itself.
pub fn rounded(share: f64) -> f64 {
    (share * 1e4).round() / 1e4
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_moves_only_with_the_truth() {
        let (mut conditions, long_ago) = (Vec::new(), Time(Timestamp::UNIX_EPOCH));
        set(&mut conditions, Some(1), READY, finding(false, "Starting", ""));
        conditions[0].last_transition_time = long_ago.clone();
        set(&mut conditions, Some(2), READY, finding(false, "Unschedulable", ""));
        assert_eq!(
            (&conditions[0].last_transition_time, conditions[0].observed_generation),
            (&long_ago, Some(2))
        );
        set(&mut conditions, Some(2), READY, finding(true, "Serving", ""));
        assert_eq!(conditions.len(), 1);
        assert_ne!(conditions[0].last_transition_time, long_ago);
    }
}
