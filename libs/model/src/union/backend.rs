//! One storage device and its processes, as a queue of union operations (section 3.2).

use super::laplace::{self, Complex};
use super::{Device, Operation};

/// A gamma law this steady is within 1% of a constant, and is taken as one.
const CONSTANT_SHAPE: f64 = 1e4;

impl Operation {
    fn is_constant(&self) -> bool {
        self.shape >= CONSTANT_SHAPE
    }

    fn transform(&self, s: Complex) -> Complex {
        if self.miss == 0.0 {
            return 1.0.into();
        }
        let scaled = s * self.mean.seconds();
        let on_disk =
            if self.is_constant() { (-scaled).exp() } else { (1.0 + scaled / self.shape).powf(-self.shape) };
        1.0 - self.miss + self.miss * on_disk
    }

    /// The mean and the mean square, hits included.
    fn moments(&self) -> (f64, f64) {
        let mean = self.mean.seconds();
        (self.miss * mean, self.miss * mean * mean * (1.0 + self.shape.recip()))
    }
}

impl Device {
    fn operations(&self) -> [Operation; 3] {
        [self.index, self.meta, self.data]
    }

    /// B_be: a parse, the three operations, and a Poisson number of other requests' further chunks.
    fn union_transform(&self, s: Complex) -> Complex {
        let data = self.data.transform(s);
        let rest = (self.extra_chunks * (data - 1.0) - s * self.parse.seconds()).exp();
        self.index.transform(s) * self.meta.transform(s) * data * rest
    }

    /// The union operation's mean and mean square.
    fn union_moments(&self) -> (f64, f64) {
        let (chunk, chunk_square) = self.data.moments();
        let (mut mean, mut variance) =
            (self.parse.seconds() + self.extra_chunks * chunk, self.extra_chunks * chunk_square);
        for (first, second) in self.operations().iter().map(Operation::moments) {
            mean += first;
            variance += second - first * first;
        }
        (mean, variance + mean * mean)
    }

    /// 1 − m_union: the share of union operations that need no disk.
    fn cached_share(&self) -> f64 {
        self.operations().iter().map(|operation| 1.0 - operation.miss).product::<f64>()
            * (-self.extra_chunks * self.data.miss).exp()
    }

    /// P_nb-CHU: the share of union operations that need no disk and find a process free. None if the
    /// disk is overloaded.
    fn unblocked_share(&self, rate: f64) -> Option<f64> {
        if self.processes == 1 {
            return Some(0.0);
        }
        let cached = self.cached_share();
        // The moments of the operations that miss, each times their share.
        let ((mean, square), parse) = (self.union_moments(), self.parse.seconds());
        let (mean, square) = (mean - cached * parse, square - cached * parse * parse);
        if cached >= 1.0 || mean <= 0.0 {
            return Some(cached);
        }
        let (utilisation, variation) = (rate * mean, square * (1.0 - cached) / (mean * mean) - 1.0);
        let ratio = utilisation * (variation + 1.0) / (2.0 + utilisation * (variation - 1.0));
        // The queue's length is geometric with that ratio, and every process is taken once it is as long as
        // a coupon collector's run. This product is the paper's sum over Stirling numbers.
        let further = |taken: u32| {
            let free = 1.0 - f64::from(taken) / f64::from(self.processes);
            free * ratio / (1.0 - (1.0 - free) * ratio)
        };
        (utilisation < 1.0)
            .then(|| cached * (1.0 - utilisation * (1..self.processes).map(further).product::<f64>()))
    }
}

#[derive(Clone, Debug)]
pub struct Backend {
    device: Device,
    /// The share of requests that join the aggregated queue, and that queue.
    queued_share: f64,
    queue: Device,
    queue_rate: f64,
    utilisation: f64,
}

impl Backend {
    /// None if the device cannot keep up with `rate` requests a second.
    pub fn new(device: &Device, rate: f64) -> Option<Self> {
        let queued_share = 1.0 - device.unblocked_share(rate)?;
        let mut queue = device.clone();
        for operation in [&mut queue.index, &mut queue.meta, &mut queue.data] {
            operation.miss = (operation.miss / queued_share.max(f64::MIN_POSITIVE)).min(1.0);
        }
        let queue_rate = rate * queued_share;
        let utilisation = queue_rate * queue.union_moments().0;
        (utilisation < 1.0).then(|| Self {
            device: device.clone(),
            queued_share,
            queue,
            queue_rate,
            utilisation,
        })
    }

    /// W_be, equation 3.
    fn wait_transform(&self, s: Complex) -> Complex {
        let queued = laplace::queue_wait(s, self.queue_rate, self.utilisation, self.queue.union_transform(s));
        1.0 - self.queued_share + self.queued_share * queued
    }

    fn terms(&self) -> u32 {
        let used = self.device.operations().into_iter().filter(|operation| operation.miss > 0.0);
        let steadiest = used.map(|operation| if operation.is_constant() { 100.0 } else { operation.shape });
        20 + 2 * steadiest.fold(0.0, f64::max).sqrt() as u32
    }

    pub fn wait_within(&self, seconds: f64) -> f64 {
        laplace::share_within(seconds, self.terms(), |s| self.wait_transform(s))
    }

    /// The share within `seconds` of a request's own operations (equation 4) plus its waits, whose
    /// transform `waits` gives from `s` and that of W_be.
    pub fn response_within(&self, seconds: f64, waits: impl Fn(Complex, Complex) -> Complex) -> f64 {
        // Constant times shift the distribution. Left in the transform, they would make the inversion ring.
        let (constant, varying): (Vec<_>, Vec<_>) =
            self.device.operations().into_iter().partition(Operation::is_constant);
        let mut shifts = vec![(self.parse(), 1.0)];
        for operation in constant {
            let branch = |(shift, share): (f64, f64)| {
                [
                    (shift, share * (1.0 - operation.miss)),
                    (shift + operation.mean.seconds(), share * operation.miss),
                ]
            };
            shifts = shifts.into_iter().flat_map(branch).filter(|(_, share)| *share > 0.0).collect();
        }
        let transform = |s| {
            waits(s, self.wait_transform(s))
                * varying.iter().map(|operation| operation.transform(s)).product::<Complex>()
        };
        // The tolerance keeps a threshold that equals a shift from falling just short of it.
        let within = |shift: f64| laplace::share_within(seconds - shift + 1e-12, self.terms(), transform);
        shifts.into_iter().map(|(shift, share)| share * within(shift)).sum()
    }

    /// The same if every request joined the aggregated queue.
    fn always_queued(&self) -> Self {
        Self { queued_share: 1.0, ..self.clone() }
    }

    /// Equation 4 spares the share P_nb-CHU of all requests their wait, whether or not they miss. Here it spares
    /// those that P_nb-CHU counts, which need no disk: the transform is P + (own operations − P) · W_ag.
    pub fn blocked_response_within(
        &self,
        seconds: f64,
        waits: impl Fn(Complex, Complex) -> Complex + Copy,
    ) -> f64 {
        let [index, meta, data] = [Operation::CACHED; 3];
        let hit =
            Self { device: Device { index, meta, data, ..self.device.clone() }, ..self.always_queued() };
        let spared =
            hit.response_within(seconds, |s, _| waits(s, 1.0.into())) - hit.response_within(seconds, waits);
        self.always_queued().response_within(seconds, waits) + (1.0 - self.queued_share) * spared
    }

    /// A connection waits only while every process is blocked, as often as a request that needs no disk does.
    pub fn free_process_within(&self, seconds: f64) -> f64 {
        let is_free = (1.0 - self.queued_share) / self.device.cached_share().max(f64::MIN_POSITIVE);
        is_free + (1.0 - is_free) * self.always_queued().wait_within(seconds)
    }

    pub fn parse(&self) -> f64 {
        self.device.parse.seconds()
    }

    pub fn mean_wait(&self) -> f64 {
        self.queued_share * self.queue_rate * self.queue.union_moments().1 / (2.0 * (1.0 - self.utilisation))
    }

    pub fn mean_on_disk(&self) -> f64 {
        self.device.operations().iter().map(|operation| operation.moments().0).sum()
    }
}
