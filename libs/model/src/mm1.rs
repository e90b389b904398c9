//! The model of Yanggratoke, Kreitz, Goldmann and Stadler, "Predicting Response Times for the Spotify
//! Backend": a cache in front of M/M/1 disks, with the load split evenly over the servers.

use serde::{Deserialize, Serialize};

use sojourn_crds::{Invalid, MAX_NODES};

use crate::{ModelName, Prediction, StageMeans};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Mm1 {
    pub servers: Vec<Server>,
}

/// A kind of server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Server {
    #[serde(default = "crate::one")]
    pub count: u32,
    #[serde(default = "crate::one")]
    pub disks: u32,
    /// Reads a second that one busy disk completes.
    pub disk_rate: f64,
    pub hit_ratio: HitRatio,
}

/// The share of requests served from memory, as a line in one server's requests a second.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HitRatio {
    pub intercept: f64,
    #[serde(default)]
    pub slope: f64,
}

impl HitRatio {
    pub fn at(&self, rate: f64) -> f64 {
        (self.intercept + self.slope * rate).clamp(0.0, 1.0)
    }

    pub(crate) fn validate(&self, path: &str) -> Result<(), Invalid> {
        Invalid::unless_within(&format!("{path}.intercept"), self.intercept, -10.0..=10.0)?;
        Invalid::unless_within(&format!("{path}.slope"), self.slope, -10.0..=10.0)
    }
}

impl Server {
    /// The miss ratio, and the reads a second that a disk has to spare, at this server's own rate.
    fn misses_and_slack(&self, rate: f64) -> (f64, f64) {
        let miss = 1.0 - self.hit_ratio.at(rate);
        (miss, self.disk_rate - miss * rate / f64::from(self.disks))
    }

    /// The requests a second at which a disk's mean queue reaches one (section IV-C). None if it never does.
    pub fn limit_rate(&self) -> Option<f64> {
        let half_capacity = 0.5 * self.disk_rate * f64::from(self.disks);
        let (decline, base_miss) = (-self.hit_ratio.slope, 1.0 - self.hit_ratio.intercept);
        // The root of decline·x² + base_miss·x = half_capacity, in a form that holds for a slope of 0.
        let root =
            2.0 * half_capacity / (base_miss + (base_miss.powi(2) + 4.0 * decline * half_capacity).sqrt());
        // No more than every request can miss, whatever the line says.
        (root.is_finite() && root > 0.0).then(|| root.max(half_capacity))
    }
}

impl Mm1 {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        if self.servers.is_empty() {
            return Err(Invalid::new("servers", "the list is empty; describe at least one kind of server"));
        }
        for (index, server) in self.servers.iter().enumerate() {
            let field = |name: &str| format!("servers[{index}].{name}");
            Invalid::unless_within(&field("count"), server.count, 1..=MAX_NODES)?;
            Invalid::unless_within(&field("disks"), server.disks, 1..=100_000)?;
            Invalid::unless_within(&field("diskRate"), server.disk_rate, 0.001..=1e9)?;
            server.hit_ratio.validate(&field("hitRatio"))?;
        }
        Ok(())
    }

    pub fn nodes(&self) -> u32 {
        self.servers.iter().map(|server| server.count).sum()
    }

    /// The rate at which the fullest of `nodes` servers reaches the lowest single limit (section IV-C,
    /// with the sign of the linear term corrected).
    pub fn limit_rate(&self, nodes: u32) -> Option<f64> {
        let single = self.servers.iter().filter_map(Server::limit_rate).min_by(f64::total_cmp)?;
        if nodes < 2 {
            return Some(single);
        }
        let log = f64::from(nodes).ln();
        let margin = log * (1.0 - log.ln() / (4.0 * log));
        Some(
            f64::from(nodes) * single * single
                / (single + margin + (margin * (2.0 * single + margin)).sqrt()),
        )
    }

    /// Equations 1 and 2. Another number of nodes keeps the kinds of server in proportion.
    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let kinds: Vec<_> = (self.servers.iter())
            .map(|server| {
                let (miss, slack) = server.misses_and_slack(rate / f64::from(nodes.max(1)));
                (miss * f64::from(server.count) / f64::from(self.nodes()), slack, server.disk_rate)
            })
            .collect();
        let stable = kinds.iter().all(|(_, slack, _)| *slack > 0.0);
        let stages = StageMeans {
            wait: kinds.iter().map(|(share, slack, full)| share * (slack.recip() - full.recip())).sum(),
            service: kinds.iter().map(|(share, _, full)| share / full).sum(),
            overhead: 0.0,
        };
        let mut prediction = Prediction::new(ModelName::Mm1, rate, nodes, move |seconds| {
            let late = |slack: f64| if slack > 0.0 { (-slack * seconds).exp() } else { 1.0 };
            1.0 - kinds.iter().map(|(share, slack, _)| share * late(*slack)).sum::<f64>()
        });
        prediction.stages = stable.then_some(stages);
        prediction.limit_rate = self.limit_rate(nodes);
        if !stable {
            prediction.doubt("unstable: a disk gets more reads than it can serve");
        }
        if let Some(limit) = prediction.limit_rate.filter(|limit| rate > *limit) {
            prediction
                .doubt(format!("above {limit:.0} req/s the busiest disk's mean queue is longer than one"));
        }
        prediction
    }
}
