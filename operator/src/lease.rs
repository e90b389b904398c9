//! Leader election, so that two operators never act at once, as they would in an update.

use std::time::Duration;

use anyhow::anyhow;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::time::{Instant, sleep, timeout, timeout_at};

const NAME: &str = "sojourn-operator";
/// Others take over a Lease that they have seen unchanged for this long. No two clocks are compared.
const DURATION: Duration = Duration::from_secs(30);
/// The leader gives up sooner, which leaves it time to exit.
const RENEW_WITHIN: Duration = Duration::from_secs(20);
const RENEW_EVERY: Duration = Duration::from_secs(5);
const TRY_EVERY: Duration = Duration::from_secs(1);

pub struct Leadership {
    api: Api<Lease>,
    identity: String,
    /// The Lease as last seen, and since when it has been so.
    seen: Option<(LeaseSpec, Instant)>,
    renewed: Instant,
}

impl Leadership {
    /// The Lease is in the operator's own namespace.
    pub fn new(client: &Client, identity: String) -> Self {
        Self { api: Api::default_namespaced(client.clone()), identity, seen: None, renewed: Instant::now() }
    }

    pub async fn acquire(&mut self) {
        loop {
            match timeout(RENEW_WITHIN, self.claim()).await {
                Ok(Ok(true)) => return,
                Ok(Ok(false)) => {}
                Ok(Err(error)) => tracing::warn!("cannot take the Lease: {error}"),
                Err(_) => tracing::warn!("cannot take the Lease: the API server does not answer"),
            }
            sleep(TRY_EVERY).await;
        }
    }

    /// Returns only once the Lease is lost.
    pub async fn hold(&mut self) -> anyhow::Error {
        let mut pause = RENEW_EVERY;
        loop {
            sleep(pause).await;
            let deadline = self.renewed + RENEW_WITHIN;
            pause = match timeout_at(deadline, self.claim()).await {
                Ok(Ok(true)) => RENEW_EVERY,
                Ok(Ok(false)) => return anyhow!("another operator has taken the Lease"),
                Ok(Err(error)) if Instant::now() < deadline => {
                    tracing::warn!("cannot renew the Lease: {error}");
                    TRY_EVERY
                }
                _ => {
                    return anyhow!("could not renew the Lease for {RENEW_WITHIN:?}, so another may take it");
                }
            };
        }
    }

    /// Spares the successor the wait.
    pub async fn release(self) {
        let release = async {
            let mut lease = self.api.get(NAME).await?;
            let spec = lease.spec.get_or_insert_default();
            if spec.holder_identity.take().is_some_and(|holder| holder == self.identity) {
                self.api.replace(NAME, &PostParams::default(), &lease).await?;
            }
            kube::Result::<()>::Ok(())
        };
        if !matches!(timeout(RENEW_EVERY, release).await, Ok(Ok(()))) {
            tracing::warn!("cannot release the Lease; it will lapse");
        }
    }

    /// The write carries the version that was read, so of two rivals only one succeeds.
    async fn claim(&mut self) -> kube::Result<bool> {
        let began = Instant::now();
        let mut lease = self.api.get_opt(NAME).await?.unwrap_or_default();
        let spec = lease.spec.take().unwrap_or_default();
        self.seen.take_if(|(seen, _)| *seen != spec);
        let unchanged_for = self.seen.get_or_insert_with(|| (spec.clone(), Instant::now())).1.elapsed();
        let Some(claimed) = claimed(spec, &self.identity, unchanged_for) else { return Ok(false) };
        lease.spec = Some(claimed);
        match lease.metadata.name.replace(NAME.into()) {
            Some(_) => self.api.replace(NAME, &PostParams::default(), &lease).await?,
            None => self.api.create(&PostParams::default(), &lease).await?,
        };
        self.renewed = began;
        Ok(true)
    }
}

fn claimed(mut spec: LeaseSpec, identity: &str, unchanged_for: Duration) -> Option<LeaseSpec> {
    let now = Some(MicroTime(Timestamp::now()));
    let lapsed = unchanged_for.as_secs_f64() >= spec.lease_duration_seconds.unwrap_or_default().into();
    match spec.holder_identity.as_deref() {
        Some(holder) if holder == identity => {}
        Some(holder) if !holder.is_empty() && !lapsed => return None,
        _ => {
            spec.acquire_time.clone_from(&now);
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
    }
    Some(LeaseSpec {
        holder_identity: Some(identity.into()),
        lease_duration_seconds: Some(DURATION.as_secs() as i32),
        renew_time: now,
        ..spec
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rival_waits_until_the_lease_lapses_or_is_released() {
        let held = claimed(LeaseSpec::default(), "a", Duration::ZERO).unwrap();
        assert_eq!(claimed(held.clone(), "a", Duration::ZERO).unwrap().lease_transitions, Some(0));
        assert_eq!(claimed(held.clone(), "b", RENEW_WITHIN), None);
        assert_eq!(claimed(held.clone(), "b", DURATION).unwrap().lease_transitions, Some(1));
        assert!(claimed(LeaseSpec { holder_identity: None, ..held }, "b", Duration::ZERO).is_some());
    }
}
