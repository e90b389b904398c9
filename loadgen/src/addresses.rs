//! The addresses behind the targets' names, taken in turn.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use sojourn_wire::clock;

/// Kept-alive connections would otherwise pin the load to the pods that were there at the start.
const RESOLVE_EVERY: Duration = Duration::from_secs(2);
/// How long an address that took no connection is passed over, as long as there are others.
const SHUN_FOR: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Addresses(Mutex<Rotation>);

#[derive(Debug)]
struct Rotation {
    /// Never empty. Each with the time until which it is shunned.
    addresses: Vec<(SocketAddr, Duration)>,
    turn: usize,
}

impl Addresses {
    /// Resolves `names`, which are `host:port`, now and for as long as the result lives.
    pub async fn follow(names: &[String], first_turn: usize) -> io::Result<Arc<Self>> {
        let addresses = resolve(names).await?.into_iter().map(|address| (address, Duration::ZERO)).collect();
        let this = Arc::new(Self(Mutex::new(Rotation { addresses, turn: first_turn })));
        if names.iter().any(|name| name.parse::<SocketAddr>().is_err()) {
            tokio::spawn(refresh(Arc::downgrade(&this), names.to_vec()));
        }
        Ok(this)
    }

    pub fn next(&self) -> SocketAddr {
        let (Rotation { addresses, turn }, now) = (&mut *self.0.lock(), clock::now());
        let usable = (1..=addresses.len()).find(|step| addresses[(*turn + step) % addresses.len()].1 <= now);
        *turn = (*turn + usable.unwrap_or(1)) % addresses.len();
        addresses[*turn].0
    }

    /// Notes that `address` took no connection, and says whether another is worth a try.
    pub fn shun(&self, address: SocketAddr) -> bool {
        let (addresses, now) = (&mut self.0.lock().addresses, clock::now());
        addresses
            .iter_mut()
            .filter(|(known, _)| *known == address)
            .for_each(|(_, until)| *until = now + SHUN_FOR);
        addresses.iter().any(|(_, until)| *until <= now)
    }

    fn replace(&self, found: Vec<SocketAddr>) {
        let addresses = &mut self.0.lock().addresses;
        let keep =
            |new| addresses.iter().copied().find(|(known, _)| *known == new).unwrap_or((new, Duration::ZERO));
        *addresses = found.into_iter().map(keep).collect();
    }
}

async fn refresh(addresses: Weak<Addresses>, names: Vec<String>) {
    loop {
        tokio::time::sleep(RESOLVE_EVERY).await;
        match (resolve(&names).await, addresses.upgrade()) {
            (_, None) => return,
            (Ok(found), Some(addresses)) => addresses.replace(found),
            (Err(error), Some(_)) => tracing::debug!("keeping the addresses that we have: {error}"),
        }
    }
}

/// At least one address.
async fn resolve(names: &[String]) -> io::Result<Vec<SocketAddr>> {
    let mut found = Vec::new();
    for name in names {
        let unknown = |error| io::Error::other(format!("cannot resolve {name}: {error}"));
        found.extend(tokio::net::lookup_host(name).await.map_err(unknown)?);
    }
    found.sort();
    found.dedup();
    if found.is_empty() { Err(io::Error::other("there is no address to send to")) } else { Ok(found) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn turns_follow_a_changed_name_and_pass_over_a_shunned_address() {
        let [a, b, c] = [1, 2, 3].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let addresses = Addresses::follow(&[a.to_string(), b.to_string()], 0).await.unwrap();
        let turns = || [(); 4].map(|()| addresses.next());
        assert_eq!(turns(), [b, a, b, a]);
        addresses.replace(vec![b, c]);
        assert_eq!(turns(), [c, b, c, b]);
        addresses.0.lock().addresses[1].1 = Duration::MAX;
        assert_eq!(turns(), [b; 4]);
        assert!(!addresses.shun(b));
    }
}
