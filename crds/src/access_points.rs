//! The access points' part of a StorageCluster: placement, replica selection and their parameters.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Consistency, Invalid, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct AccessPoints {
    /// The number of access points.
    pub replicas: u32,
    /// Threads that serve requests.
    pub threads: u32,
    /// Decides which nodes hold an object.
    pub placement: Placement,
    /// Decides which of those nodes serves a request. `oracle` exists only in the simulator.
    pub selection: Selection,
    /// With `quorum` a read sees every write that was acknowledged before it began. With `one` it may not.
    pub reads: Consistency,
    /// The most requests that one access point holds back under rate control. Further ones get a 503.
    pub backlog: u32,
    /// How long an access point works on a request, retries included, before it gives up.
    pub timeout: Span,
    /// The parameters of `c3`. `roundRobin` selection uses those of its rate control.
    pub c3: C3,
    /// The share of reads, from 0 to 1, that also go to all other replicas, to keep their feedback fresh.
    pub probes: f64,
    /// Sends a slow read to a second replica too, and takes the first answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hedge: Option<Hedge>,
    /// Spreads a key that is asked for often over more nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub popularity: Option<Popularity>,
    /// Answers DNS queries for `<key>.<domain>` with the node that should serve the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dns: Option<Dns>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Placement {
    #[default]
    Spoca,
    Ring,
    TokenRing,
    RoundRobin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Selection {
    C3,
    Sojourn,
    Primary,
    Random,
    RoundRobin,
    LeastOutstanding,
    TwoChoices,
    DynamicSnitch,
    Prequal,
    Oracle,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct C3 {
    /// The power to which the queue estimate is raised (b).
    pub exponent: u32,
    /// What each request in flight counts for (w). The number of access points that are serving, if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub compensation: Option<f64>,
    /// The weight of the latest report in the average of a node's queue.
    pub queue_weight: f64,
    /// The weight of the latest sample in the averages of response and service times.
    pub time_weight: f64,
    /// Feedback this old counts half. 0 never ages it.
    pub half_life: Span,
    /// Without rate control, C3 only ranks.
    pub rate_control: bool,
    /// The rate is cut only while more than this much work waits at the node. A request that is held back waits
    /// even if it would have been a cache hit.
    pub tolerance: Span,
    /// Rates are counted per this long (δ).
    pub interval: Span,
    /// The share of the rate that a cut removes (β).
    pub beta: f64,
    /// The steepness of the cubic, with times in milliseconds (γ).
    pub gamma: f64,
    /// The most that one reply raises the rate by (s_max).
    pub max_step: f64,
    /// No cut follows a change within this long. Two intervals if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hysteresis: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Hedge {
    /// How long to wait first. If left out, the latency that as many reads exceed as the budget allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Span>,
    /// The most extra reads, as a share of the requests.
    pub budget: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Popularity {
    /// Every key's count starts again after this long.
    pub window: Span,
    /// The requests for a key, at one access point, that make one step along its walk.
    pub threshold: u32,
    /// At each step, `extend` adds the next node to the key's replicas; `move` leaves them for the next ones.
    pub step: PopularityStep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum PopularityStep {
    Extend,
    Move,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Dns {
    /// Such as cdn.example.
    pub domain: String,
}

impl Default for AccessPoints {
    fn default() -> Self {
        Self {
            replicas: 1,
            threads: 1,
            placement: Placement::Spoca,
            selection: Selection::C3,
            reads: Consistency::One,
            backlog: 4096,
            timeout: Span::secs(10),
            c3: C3::default(),
            probes: 0.0,
            hedge: None,
            popularity: None,
            dns: None,
        }
    }
}

impl Default for C3 {
    fn default() -> Self {
        Self {
            exponent: 3,
            compensation: None,
            // A queue's length is a state, which the latest report nearly replaces. Times are draws, and need averaging.
            queue_weight: 0.9,
            time_weight: 0.2,
            half_life: Span::millis(500),
            rate_control: true,
            tolerance: Span::secs(1),
            interval: Span::millis(20),
            beta: 0.2,
            gamma: 4e-6,
            max_step: 10.0,
            hysteresis: None,
        }
    }
}

impl Default for Hedge {
    fn default() -> Self {
        Self { after: None, budget: 0.05 }
    }
}

impl Default for Popularity {
    fn default() -> Self {
        Self { window: Span::secs(150), threshold: 1000, step: PopularityStep::Extend }
    }
}

impl AccessPoints {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within("spec.accessPoints.replicas", self.replicas, 1..=1000)?;
        Invalid::unless_within("spec.accessPoints.threads", self.threads, 1..=256)?;
        Invalid::unless_within("spec.accessPoints.backlog", self.backlog, 0..=1_000_000)?;
        Invalid::unless_within("spec.accessPoints.timeout", self.timeout, Span::millis(1)..=Span::secs(600))?;
        Invalid::unless_within("spec.accessPoints.probes", self.probes, 0.0..=1.0)?;
        self.c3.validate()?;
        if let Some(Hedge { after, budget }) = self.hedge {
            Invalid::unless_within(
                "spec.accessPoints.hedge.after",
                after.unwrap_or_default(),
                Span::ZERO..=self.timeout,
            )?;
            Invalid::unless_within("spec.accessPoints.hedge.budget", budget, 0.0001..=1.0)?;
        }
        if let Some(Popularity { window, threshold, .. }) = self.popularity {
            Invalid::unless_within(
                "spec.accessPoints.popularity.window",
                window,
                Span::millis(1)..=Span::secs(86_400),
            )?;
            Invalid::unless_within("spec.accessPoints.popularity.threshold", threshold, 1..=u32::MAX)?;
            if self.placement == Placement::RoundRobin {
                let problem =
                    "roundRobin placement already spreads every key; remove this, or use spoca or ring";
                return Err(Invalid::new("spec.accessPoints.popularity", problem));
            }
        }
        self.dns.iter().try_for_each(Dns::validate)
    }

    /// Refuses what only the simulator can do.
    pub fn validate_for_real_processes(&self) -> Result<(), Invalid> {
        if self.selection != Selection::Oracle {
            return Ok(());
        }
        let problem = "no real access point can see into the nodes as oracle does; use `run --backend sim`, or another selection";
        Err(Invalid::new("spec.accessPoints.selection", problem))
    }
}

impl C3 {
    fn validate(&self) -> Result<(), Invalid> {
        let field = |name| format!("spec.accessPoints.c3.{name}");
        let minute = Span::secs(60);
        Invalid::unless_within(&field("exponent"), self.exponent, 1..=8)?;
        Invalid::unless_within(&field("compensation"), self.compensation.unwrap_or(1.0), 0.0..=1e6)?;
        Invalid::unless_within(&field("queueWeight"), self.queue_weight, 0.001..=1.0)?;
        Invalid::unless_within(&field("timeWeight"), self.time_weight, 0.001..=1.0)?;
        Invalid::unless_within(&field("halfLife"), self.half_life, Span::ZERO..=Span::secs(86_400))?;
        Invalid::unless_within(&field("tolerance"), self.tolerance, Span::ZERO..=Span::secs(600))?;
        Invalid::unless_within(&field("interval"), self.interval, Span::millis(1)..=minute)?;
        Invalid::unless_within(&field("beta"), self.beta, 0.01..=0.99)?;
        Invalid::unless_within(&field("gamma"), self.gamma, 1e-12..=1.0)?;
        Invalid::unless_within(&field("maxStep"), self.max_step, 0.01..=1e6)?;
        Invalid::unless_within(&field("hysteresis"), self.hysteresis.unwrap_or_default(), Span::ZERO..=minute)
    }
}

impl Dns {
    fn validate(&self) -> Result<(), Invalid> {
        let is_label = |label: &str| {
            (1..64).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        if self.domain.len() <= 189 && self.domain.trim_end_matches('.').split('.').all(is_label) {
            return Ok(());
        }
        let problem = format!("`{}` is not a domain name; write one such as cdn.example", self.domain);
        Err(Invalid::new("spec.accessPoints.dns.domain", problem))
    }
}
