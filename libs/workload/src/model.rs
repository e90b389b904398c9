//! One tenant's load, drawn from a model.

use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use sojourn_crds::{Arrivals, Dataset, ExperimentSpec, Invalid, Mix, Tenant, is_closed_loop};

use crate::arrivals::{Curve, Piece, Sine, Times};
use crate::popularity::Popularity;
use crate::random::{self, Random};
use crate::{KeyId, Method, Request, Share};

/// The mean rates are integrated over every cycle before a run starts.
const MAX_CYCLES: f64 = 100_000.0;

#[derive(Debug)]
pub(crate) struct Model {
    /// Zero throughout in a closed loop.
    pub curve: Curve,
    /// From the start of the warm-up.
    pub phase_ends: Vec<Duration>,
    /// In a closed loop, the clients of each phase.
    pub clients: Option<Vec<u32>>,
    pub arrivals: Arrivals,
    popularity: Popularity,
    mix: Mix,
    first_object: u32,
    objects: u32,
    /// Inserted objects come after the dataset's, and tenants take turns in numbering them.
    first_insert: u32,
    tenant: Share,
    warmup: Duration,
    seed: u64,
}

impl Model {
    /// One for each tenant; an experiment without tenants is one. `series` takes the place of its phases.
    pub fn all(
        experiment: &ExperimentSpec,
        dataset: &Dataset,
        series: Option<&[Piece]>,
    ) -> Result<Vec<Arc<Self>>, Invalid> {
        let sole = [Tenant { phases: experiment.phases.clone(), ..Tenant::default() }];
        let tenants = if experiment.tenants.is_empty() { &sole } else { &experiment.tenants[..] };
        let model = |(index, tenant)| {
            let place = Share { index: index as u32, of: tenants.len() as u32 };
            Self::new(experiment, dataset, tenant, place, series).map(Arc::new)
        };
        tenants.iter().enumerate().map(model).collect()
    }

    fn new(
        experiment: &ExperimentSpec,
        dataset: &Dataset,
        tenant: &Tenant,
        place: Share,
        series: Option<&[Piece]>,
    ) -> Result<Self, Invalid> {
        let (warmup, objects) = (experiment.warmup(), tenant.objects_of(dataset));
        let arrivals = tenant.arrivals.as_ref().unwrap_or(&experiment.arrivals);
        let of_phases = tenant.phases.iter().scan(Duration::ZERO, |end, phase| {
            let (start, (from, to)) = (std::mem::replace(end, *end + phase.duration.0), phase.rates());
            Some(Piece { start, end: *end, from, to })
        });
        let delayed = |piece: Piece| Piece { start: piece.start + warmup, end: piece.end + warmup, ..piece };
        let pieces: Vec<_> =
            series.unwrap_or_default().iter().copied().chain(of_phases).map(delayed).collect();
        let phases = if series.is_some() { &pieces[pieces.len() - 1..] } else { &pieces[..] };
        let phase_ends: Vec<_> = phases.iter().map(|piece| piece.end).collect();

        let sine = Sine {
            modulation: arrivals.modulation(series.is_some()),
            cycle: arrivals.cycle().0,
            origin: warmup,
        };
        if sine.modulation > 0.0 && phase_ends.iter().any(|end| end.div_duration_f64(sine.cycle) > MAX_CYCLES)
        {
            let problem = format!(
                "the load would last over {MAX_CYCLES} cycles; lengthen the cycle or shorten the load"
            );
            return Err(Invalid::new("spec.arrivals.cycle", problem));
        }
        // The warm-up runs at the rate with which the measured load starts.
        let warming = Piece { start: Duration::ZERO, end: warmup, from: pieces[0].from, to: pieces[0].from };
        Ok(Self {
            curve: Curve::new([warming].into_iter().chain(pieces), sine),
            phase_ends,
            clients: is_closed_loop(&tenant.phases)
                .then(|| tenant.phases.iter().filter_map(|phase| phase.clients).collect()),
            arrivals: arrivals.clone(),
            popularity: Popularity::new(tenant.keys.as_ref().unwrap_or(&experiment.keys), objects),
            mix: tenant.mix.or(experiment.mix).unwrap_or(Mix::READS),
            first_object: tenant.first_object,
            objects,
            first_insert: dataset.objects as u32,
            tenant: place,
            warmup,
            // By name, so that a tenant's requests stay the same when others are added or removed.
            seed: if tenant.name.is_empty() {
                experiment.seed
            } else {
                random::derive(experiment.seed, &tenant.name)
            },
        })
    }

    /// The requests of an open loop.
    pub fn requests(self: Arc<Self>) -> impl Iterator<Item = Request> + Send {
        let times = Times::new(&self.arrivals, &self.curve, random::stream(self.seed, "arrivals"));
        let mut chooser = Chooser::new(self, Share::WHOLE);
        times.map(move |at| chooser.request(at))
    }
}

/// Gives each request its operation and its key.
#[derive(Debug)]
pub(crate) struct Chooser {
    pub model: Arc<Model>,
    /// In a closed loop each generator draws for itself, and so inserts objects of its own.
    generator: Share,
    inserted: u32,
    keys: Random,
    operations: Option<Random>,
}

impl Chooser {
    pub fn new(model: Arc<Model>, generator: Share) -> Self {
        let seed = model.seed ^ u64::from(generator.index).rotate_right(16);
        let operations = (!model.mix.only_reads()).then(|| random::stream(seed, "operations"));
        Self { model, generator, inserted: 0, keys: random::stream(seed, "keys"), operations }
    }

    pub fn request(&mut self, at: Duration) -> Request {
        let model = &*self.model;
        let existing = model.objects.saturating_add(self.inserted);
        let operation = self.operations.as_mut().map_or(Some(Method::Get), |random| draw(&model.mix, random));
        let (method, object) = match operation {
            Some(method) => {
                (method, model.popularity.draw(existing, at.saturating_sub(model.warmup), &mut self.keys))
            }
            None => {
                self.inserted = self.inserted.saturating_add(1);
                (Method::Put, existing)
            }
        };
        let key = match object.checked_sub(model.objects) {
            None => model.first_object + object,
            Some(insert) => {
                let interleave =
                    |number: u32, share: Share| number.saturating_mul(share.of).saturating_add(share.index);
                model
                    .first_insert
                    .saturating_add(interleave(interleave(insert, self.generator), model.tenant))
            }
        };
        Request { at, key: KeyId(key), method, tenant: model.tenant.index as u8 }
    }
}

/// `None` is an insert.
fn draw(mix: &Mix, random: &mut Random) -> Option<Method> {
    let operations = [
        (Some(Method::Get), mix.read),
        (Some(Method::Put), mix.write),
        (None, mix.insert),
        (Some(Method::Delete), mix.delete),
        (Some(Method::ReadModifyWrite), mix.read_modify_write),
    ];
    let mut left = random.random::<f64>() * operations.iter().map(|(_, weight)| weight).sum::<f64>();
    let chosen = operations.into_iter().find(|(_, weight)| {
        left -= weight;
        left < 0.0
    });
    chosen.map_or(Some(Method::Get), |(method, _)| method)
}
