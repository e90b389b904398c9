//! Starts an experiment's generators together, and merges what they saw.

use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use hyper::body::Bytes;
use hyper::{Method, StatusCode};
use sojourn_stats::{Cumulative, Tally};
use sojourn_wire::admin::Token;
use sojourn_wire::client::{AdminClient, AdminError};
use sojourn_wire::clock;
use sojourn_wire::generator::{self, Collect, MAX_REQUESTS_BYTES, Progress, Start};
use sojourn_workload::Outline;

use crate::CALL_TIMEOUT;

/// Time for the start to reach every generator before it is due.
const START_NOTICE: Duration = Duration::from_millis(300);
const SILENCE_TOLERATED: Duration = Duration::from_secs(20);

/// A result without one generator's share would be wrong, so each of these ends the experiment.
#[derive(Debug, thiserror::Error)]
pub enum GeneratorError {
    #[error("a load generator does not answer: {0}")]
    Silent(#[from] AdminError),
    #[error("load generator {0} restarted, and its counts are lost")]
    Restarted(usize),
    #[error("load generator {0} gave up: {1}")]
    GaveUp(usize, String),
    #[error("load generator {0} read another file than the first did; use a file that does not change")]
    Disagrees(usize),
}

/// Why a run that was measured to its end has no `requests.csv`.
#[derive(Debug, thiserror::Error)]
pub enum RequestsError {
    #[error("it would exceed {} MiB; send fewer requests", MAX_REQUESTS_BYTES >> 20)]
    TooLarge,
    #[error("a load generator does not hand over its part: {0}")]
    Silent(AdminError),
}

pub struct Generators {
    client: AdminClient,
    addresses: Vec<String>,
    start: Start,
    collected: usize,
    last_heard: Duration,
    finished: bool,
}

impl Generators {
    /// Whether every one of these admin addresses has a generator waiting for its start.
    pub async fn are_waiting(token: Token, addresses: &[String]) -> bool {
        let client = AdminClient::new(token, CALL_TIMEOUT);
        progress(&client, addresses, 0).await.is_ok_and(|all| all.iter().all(|one| one.started.is_none()))
    }

    /// The workload as the generators read it, which must be the same for all.
    pub async fn outline(token: Token, addresses: &[String]) -> Result<Outline, GeneratorError> {
        let client = AdminClient::new(token, SILENCE_TOLERATED);
        let mut all: Vec<Outline> =
            try_join_all(addresses.iter().map(|address| client.get(address, generator::OUTLINE))).await?;
        match all.iter().position(|outline| *outline != all[0]) {
            Some(index) => Err(GeneratorError::Disagrees(index)),
            None => Ok(all.swap_remove(0)),
        }
    }

    pub async fn start(token: Token, addresses: Vec<String>) -> Result<Self, GeneratorError> {
        // A call that is given up here ends the experiment, where a later one is only tried again.
        let client = AdminClient::new(token, SILENCE_TOLERATED);
        // Connections are made first, so that the notice is not spent on them.
        progress(&client, &addresses, 0).await?;
        let start = Start { at: clock::now() + START_NOTICE };
        let calls = addresses
            .iter()
            .map(|address| client.send::<()>(Method::POST, address, generator::START, &start));
        try_join_all(calls).await?;
        let client = client.with_timeout(CALL_TIMEOUT);
        Ok(Self { client, addresses, start, collected: 0, last_heard: clock::now(), finished: false })
    }

    /// When the warm-up begins.
    pub fn start_time(&self) -> Duration {
        self.start.at
    }

    /// The further slices that every generator has closed, merged.
    pub async fn collect(&mut self) -> Result<Vec<Tally>, GeneratorError> {
        let all = match progress(&self.client, &self.addresses, self.collected).await {
            Ok(all) => all,
            Err(_) if clock::now() < self.last_heard + SILENCE_TOLERATED => return Ok(Vec::new()),
            Err(error) => return Err(error.into()),
        };
        self.last_heard = clock::now();
        let mut merged = vec![Tally::default(); all.iter().map(|one| one.slices.len()).min().unwrap_or(0)];
        for (index, one) in all.iter().enumerate() {
            if let Some(error) = &one.error {
                return Err(GeneratorError::GaveUp(index, error.clone()));
            }
            if one.started != Some(self.start) {
                return Err(GeneratorError::Restarted(index));
            }
            merged.iter_mut().zip(&one.slices).for_each(|(ours, theirs)| ours.merge(theirs));
        }
        self.collected += merged.len();
        self.finished = all.iter().all(|one| one.finished && one.slices.len() == merged.len());
        Ok(merged)
    }

    /// Whether everything has been collected, and the generators' files are complete.
    pub fn are_finished(&self) -> bool {
        self.finished
    }

    /// Each generator's part of `requests.csv`, once they [are finished](Self::are_finished).
    pub async fn requests(&self) -> Result<Vec<Bytes>, RequestsError> {
        let (client, mut parts, mut bytes) = (self.client.with_timeout(SILENCE_TOLERATED), Vec::new(), 0);
        // One at a time, so that no more than one part is held beyond the limit.
        for address in &self.addresses {
            let part = match client.download(address, generator::REQUESTS).await {
                Ok(part) if bytes + part.len() <= MAX_REQUESTS_BYTES => part,
                Err(error) if !error.is(StatusCode::PAYLOAD_TOO_LARGE) => {
                    return Err(RequestsError::Silent(error));
                }
                _ => return Err(RequestsError::TooLarge),
            };
            bytes += part.len();
            parts.push(part);
        }
        Ok(parts)
    }

    /// Lets the generators exit.
    pub async fn dismiss(self) {
        let dismiss = |address| self.client.send::<()>(Method::POST, address, generator::FINISH, &());
        for error in join_all(self.addresses.iter().map(String::as_str).map(dismiss))
            .await
            .into_iter()
            .filter_map(Result::err)
        {
            tracing::debug!("{error}");
        }
    }
}

async fn progress(
    client: &AdminClient,
    addresses: &[String],
    from: usize,
) -> Result<Vec<Progress>, AdminError> {
    let collect = Collect { from };
    try_join_all(
        addresses.iter().map(|address| client.send(Method::POST, address, generator::PROGRESS, &collect)),
    )
    .await
}

#[cfg(test)]
mod tests {
    use sojourn_wire::server;
    use tokio_util::sync::CancellationToken;

    use super::*;

    /// From generators that each answer with this status and this many bytes.
    async fn requests(answers: &[(StatusCode, usize)]) -> Result<Vec<Bytes>, RequestsError> {
        let serve = |&(status, bytes): &(StatusCode, usize)| {
            let listener = server::bind(([127, 0, 0, 1], 0).into()).unwrap();
            let address = listener.local_addr().unwrap().to_string();
            let answer = move |_| async move { server::reply(status, "text/csv", vec![0; bytes]) };
            tokio::spawn(server::serve(listener, CancellationToken::new(), answer));
            address
        };
        let generators = Generators {
            client: AdminClient::new(Token::random(), CALL_TIMEOUT),
            addresses: answers.iter().map(serve).collect(),
            start: Start { at: Duration::ZERO },
            collected: 0,
            last_heard: Duration::ZERO,
            finished: true,
        };
        generators.requests().await
    }

    #[tokio::test]
    async fn the_limit_on_requests_is_for_all_parts_together() {
        let (half, byte) = ((StatusCode::OK, MAX_REQUESTS_BYTES / 2), (StatusCode::OK, 1));
        assert_eq!(requests(&[half, half]).await.unwrap().len(), 2);
        assert!(matches!(requests(&[half, half, byte]).await, Err(RequestsError::TooLarge)));
        assert!(matches!(
            requests(&[(StatusCode::PAYLOAD_TOO_LARGE, 0)]).await,
            Err(RequestsError::TooLarge)
        ));
        assert!(matches!(requests(&[byte, (StatusCode::CONFLICT, 0)]).await, Err(RequestsError::Silent(_))));
    }
}
