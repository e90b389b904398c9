//! The model of Su, Feng, Hua and Shi, "Understanding the Latency Distribution of Cloud Object Storage
//! Systems": event-driven processes that block on their disks, behind a tier of front-end processes.

mod backend;
mod laplace;

use serde::{Deserialize, Serialize};
use sojourn_crds::{Invalid, MAX_NODES, Span};

use self::backend::Backend;
use crate::{ModelName, Prediction, StageMeans};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Union {
    /// Whether each request opens a connection, which waits its turn to be accepted.
    #[serde(default = "yes")]
    pub accept_wait: bool,
    /// Makes it the model `blocking`.
    #[serde(skip)]
    pub waits_if_blocked: bool,
    pub devices: Vec<Device>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frontend: Option<Frontend>,
    #[serde(default)]
    pub timeouts: Timeouts,
}

fn yes() -> bool {
    true
}

/// A kind of storage device, with the processes that serve it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Device {
    pub count: u32,
    /// One such device's requests, relative to the other kinds'.
    pub weight: f64,
    pub processes: u32,
    pub parse: Span,
    /// The mean number of chunks in an object beyond the first.
    pub extra_chunks: f64,
    pub index: Operation,
    pub meta: Operation,
    pub data: Operation,
}

/// An operation that memory serves at once, or a disk in a gamma-distributed time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Operation {
    /// The share that goes to the disk.
    pub miss: f64,
    pub mean: Span,
    pub shape: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Frontend {
    pub processes: u32,
    pub parse: Span,
}

/// The model applies while fewer than `share` of the requests would run into a timeout (section 5).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    pub connect: Span,
    pub network: Span,
    pub share: f64,
}

impl Operation {
    pub const CACHED: Self = Self { miss: 0.0, mean: Span::ZERO, shape: 1.0 };
}

impl Default for Device {
    fn default() -> Self {
        let [index, meta, data] = [Operation::CACHED; 3];
        Self { count: 1, weight: 1.0, processes: 1, parse: Span::ZERO, extra_chunks: 0.0, index, meta, data }
    }
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { connect: Span::millis(500), network: Span::secs(10), share: 0.001 }
    }
}

impl Union {
    pub fn nodes(&self) -> u32 {
        self.devices.iter().fold(0, |sum, device| sum.saturating_add(device.count))
    }

    /// The baseline in which only a request's first data read can reach the disk.
    pub fn odopr(&self) -> Self {
        let cached = Operation::CACHED;
        let simpler =
            |device: &Device| Device { index: cached, meta: cached, extra_chunks: 0.0, ..device.clone() };
        Self { devices: self.devices.iter().map(simpler).collect(), ..self.clone() }
    }

    /// The baseline without the wait for accept.
    pub fn no_wta(&self) -> Self {
        Self { accept_wait: false, ..self.clone() }
    }

    /// One of its variants, or else itself.
    pub fn as_model(&self, name: ModelName) -> Self {
        match name {
            ModelName::Odopr => self.odopr(),
            ModelName::NoWta => self.no_wta(),
            ModelName::Blocking => Self { waits_if_blocked: true, ..self.clone() },
            _ => self.clone(),
        }
    }

    /// Each kind's share of the requests, and its queue unless that is unstable. Another number of
    /// devices keeps the kinds in proportion.
    fn backends(&self, rate: f64, nodes: u32) -> Vec<(f64, Option<Backend>)> {
        let weights: f64 = self.devices.iter().map(|device| f64::from(device.count) * device.weight).sum();
        let rate = rate * f64::from(self.nodes()) / f64::from(nodes.max(1));
        let backend = |device: &Device| {
            let share = device.weight / weights;
            (share * f64::from(device.count), Backend::new(device, rate * share))
        };
        self.devices.iter().map(backend).collect()
    }

    /// The front end's parse time in seconds, and how busy each of its processes is.
    fn frontend_at(&self, rate: f64) -> (f64, f64) {
        let parse = self.frontend.map_or(0.0, |frontend| frontend.parse.seconds());
        (parse, rate * parse / f64::from(self.frontend.map_or(1, |frontend| frontend.processes)))
    }

    /// P_inf = P_conn + P_net: the share of requests that would run into a timeout.
    fn timeout_share(&self, rate: f64, nodes: u32) -> f64 {
        if self.frontend_at(rate).1 >= 1.0 {
            return 1.0;
        }
        let late = |backend: &Backend| {
            let accepted = match (self.accept_wait, self.waits_if_blocked) {
                (false, _) => 1.0,
                (true, false) => backend.wait_within(self.timeouts.connect.seconds()),
                (true, true) => backend.free_process_within(self.timeouts.connect.seconds()),
            };
            2.0 - accepted - backend.response_within(self.timeouts.network.seconds(), |_, wait| wait)
        };
        self.backends(rate, nodes)
            .iter()
            .map(|(share, backend)| share * backend.as_ref().map_or(1.0, late))
            .sum()
    }

    /// The rate at which timeouts begin. None if nothing takes any time.
    pub fn limit_rate(&self, nodes: u32) -> Option<f64> {
        let stable = |rate: f64| {
            self.frontend_at(rate).1 < 1.0
                && self.backends(rate, nodes).iter().all(|(_, backend)| backend.is_some())
        };
        let unstable = (0..64).map(|power| f64::from(power).exp2()).find(|rate| !stable(*rate))?;
        let (mut low, mut high) = (0.0, unstable);
        for _ in 0..18 {
            let rate = f64::midpoint(low, high);
            if self.timeout_share(rate, nodes) < self.timeouts.share { low = rate } else { high = rate }
        }
        Some(low)
    }

    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let mut prediction = self.distribution(rate, nodes);
        prediction.limit_rate = self.limit_rate(nodes);
        prediction
    }

    /// Equations 5 to 8, without the search for the limit.
    pub(crate) fn distribution(&self, rate: f64, nodes: u32) -> Prediction {
        let (backends, (parse, busy)) = (self.backends(rate, nodes), self.frontend_at(rate));
        let (accept_wait, if_blocked) = (self.accept_wait && !self.waits_if_blocked, self.waits_if_blocked);
        let stages = backends.iter().try_fold(StageMeans::default(), |sum, (share, backend)| {
            let backend = backend.as_ref().filter(|_| busy < 1.0)?;
            Some(StageMeans {
                wait: sum.wait + share * backend.mean_wait() * if accept_wait { 2.0 } else { 1.0 },
                service: sum.service + share * backend.mean_on_disk(),
                overhead: sum.overhead
                    + share * (backend.parse() + parse * (1.0 + 0.5 * busy / (1.0 - busy))),
            })
        });
        let mut prediction = Prediction::new(ModelName::Union, rate, nodes, move |seconds| {
            let waits = |s: laplace::Complex, wait: laplace::Complex| {
                let frontend = if busy > 0.0 {
                    laplace::queue_wait(s, busy / parse, busy, (-s * parse).exp())
                } else {
                    1.0.into()
                };
                frontend * if accept_wait { wait * wait } else { wait }
            };
            let answered = backends
                .iter()
                .filter_map(|(share, backend)| Some((share, backend.as_ref().filter(|_| busy < 1.0)?)));
            answered
                .map(|(share, backend)| match if_blocked {
                    true => share * backend.blocked_response_within(seconds - parse, waits),
                    false => share * backend.response_within(seconds - parse, waits),
                })
                .sum::<f64>()
                + 0.0
        });
        prediction.stages = stages;
        if stages.is_none() {
            let part = if busy < 1.0 { "a device" } else { "the front end" };
            prediction.doubt(format!("unstable: {part} gets more requests than it can serve"));
        }
        let late = self.timeout_share(rate, nodes);
        if late >= self.timeouts.share {
            prediction.doubt(format!(
                "{:.2}% of the requests would time out, and the model knows no retries",
                100.0 * late.min(1.0)
            ));
        }
        prediction
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        if self.devices.is_empty() {
            return Err(Invalid::new("devices", "the list is empty; describe at least one kind of device"));
        }
        for (index, device) in self.devices.iter().enumerate() {
            let field = |name: &str| format!("devices[{index}].{name}");
            Invalid::unless_within(&field("count"), device.count, 1..=MAX_NODES)?;
            Invalid::unless_within(&field("weight"), device.weight, 1e-6..=1e6)?;
            Invalid::unless_within(&field("processes"), device.processes, 1..=10_000)?;
            Invalid::unless_within(&field("extraChunks"), device.extra_chunks, 0.0..=10_000.0)?;
            for (name, operation) in [("index", device.index), ("meta", device.meta), ("data", device.data)] {
                Invalid::unless_within(&field(&format!("{name}.miss")), operation.miss, 0.0..=1.0)?;
                Invalid::unless_within(&field(&format!("{name}.shape")), operation.shape, 0.01..=1e6)?;
            }
        }
        if let Some(frontend) = self.frontend {
            Invalid::unless_within("frontend.processes", frontend.processes, 1..=u32::MAX)?;
        }
        Invalid::unless_within("timeouts.share", self.timeouts.share, 1e-6..=1.0)
    }
}
