//! What one generator is to send next, given the replies so far.

use std::iter::Peekable;
use std::time::Duration;

use sojourn_stats::Outcome;

use crate::Request;
use crate::clients::Clients;

pub(crate) type Requests = Box<dyn Iterator<Item = Request> + Send>;

/// The open loop's fixed requests and the closed loop's clients together. Requests come in the order of their times.
pub struct Schedule {
    fixed: Peekable<Requests>,
    /// Each with its tenant.
    closed: Vec<(u8, Clients)>,
    /// The latest time that has been asked about.
    reached: Duration,
}

impl Schedule {
    pub(crate) fn new(fixed: Requests, closed: Vec<(u8, Clients)>) -> Self {
        Self { fixed: fixed.peekable(), closed, reached: Duration::ZERO }
    }

    /// Passes the fixed requests through `buffer`, which may for example draw them ahead on another thread.
    pub fn buffered<I>(self, buffer: impl FnOnce(Requests) -> I) -> Self
    where
        I: Iterator<Item = Request> + Send + 'static,
    {
        let fixed: Requests = Box::new(buffer(Box::new(self.fixed)));
        Self { fixed: fixed.peekable(), ..self }
    }

    /// When to call [`Self::take_due`] next. Ask again after [`Self::ended`], which may bring it forward.
    pub fn next_due(&mut self) -> Option<Duration> {
        let closed = self.closed.iter().filter_map(|(_, clients)| clients.next_due());
        closed.chain(self.fixed.peek().map(|request| request.at)).min()
    }

    /// The next request, if it is due by `now`.
    pub fn take_due(&mut self, now: Duration) -> Option<Request> {
        self.reached = self.reached.max(now);
        loop {
            let due = self.next_due().filter(|due| *due <= now)?;
            let Some((_, clients)) =
                self.closed.iter_mut().find(|(_, clients)| clients.next_due() == Some(due))
            else {
                return self.fixed.next();
            };
            if let Some(request) = clients.step() {
                return Some(request);
            }
        }
    }

    /// Must follow every request, however it ended. Returns whether that frees a client.
    pub fn ended(&mut self, request: &Request, outcome: &Outcome) -> bool {
        let own = self.closed.iter_mut().find(|(tenant, _)| *tenant == request.tenant);
        own.map(|(_, clients)| clients.reply(outcome, self.reached)).is_some()
    }
}

/// Ascending streams as one; on a tie the first stream's request comes first.
pub(crate) fn merge(streams: Vec<impl Iterator<Item = Request> + Send + 'static>) -> Requests {
    let streams = match <[_; 1]>::try_from(streams) {
        Ok([only]) => return Box::new(only),
        Err(several) => several,
    };
    let mut streams: Vec<_> = streams.into_iter().map(Iterator::peekable).collect();
    Box::new(std::iter::from_fn(move || {
        let heads = streams.iter_mut().filter_map(|stream| Some((stream.peek()?.at, stream)));
        heads.min_by_key(|(at, _)| *at)?.1.next()
    }))
}
