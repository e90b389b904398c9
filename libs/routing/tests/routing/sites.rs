use std::time::Duration;

use serde_json::json;
use sojourn_crds::{Site, from_value};
use sojourn_routing::{Homes, Locale, Zebra, key_hash};

use crate::rig::ms;

const SITES: [(&str, f64); 3] = [("east", 3.0), ("west", 1.0), ("edge", 0.0)];
const HOUR: Duration = Duration::from_secs(3600);

fn site(own: usize) -> Site {
    let peers = SITES.iter().filter(|(name, _)| *name != SITES[own].0);
    let peers: Vec<_> =
        peers.map(|(name, home)| json!({"name": name, "home": home, "delay": "30ms"})).collect();
    from_value(json!({"name": SITES[own].0, "home": SITES[own].1, "peers": peers, "keys": 10_000}), "")
        .unwrap()
}

fn home_as_seen_from(site: &Site, key: u32) -> &str {
    Homes::of(site).peer_of(key_hash(&key.to_string())).map_or(&site.name, |peer| &site.peers[peer].name)
}

#[test]
fn all_sites_agree_on_homes_which_follow_the_weights() {
    let sites = [0, 1, 2].map(site);
    let homes: Vec<_> =
        (0..20_000).map(|key| sites.each_ref().map(|site| home_as_seen_from(site, key))).collect();
    assert!(homes.iter().all(|[a, b, c]| a == b && b == c && *a != "edge"));
    let east = homes.iter().filter(|[home, ..]| *home == "east").count();
    assert!((14_800..15_200).contains(&east), "{east}");
    let initials: String = homes[..24].iter().map(|[home, ..]| &home[..1]).collect();
    assert_eq!(initials, "weweeeeeeeeeeeweeeeeewee", "homes are a part of placement, and frozen");
}

#[test]
fn a_key_goes_home_at_first_is_cached_once_asked_for_again_and_is_forgotten_after_the_last_filter() {
    let is_local =
        |zebra: &mut Zebra, key, hours| matches!(zebra.locale(key, HOUR * hours), Locale::Here { .. });
    let mut zebra = Zebra::new(&site(2), Duration::ZERO);
    assert!(matches!(zebra.locale(1, ms(0)), Locale::There { delay, .. } if delay == ms(30)));
    assert_eq!(zebra.locale(1, ms(1)), Locale::Here { page_in: ms(60) });
    assert!(!is_local(&mut zebra, 2, 0));
    assert!(is_local(&mut zebra, 1, 16));
    assert!(!is_local(&mut zebra, 2, 17));
    assert!(!is_local(&mut zebra, 1, 1000));
}

#[test]
fn under_a_hundredth_of_new_keys_pass_for_popular_until_the_filters_are_full() {
    let mut zebra = Zebra::new(&site(2), Duration::ZERO);
    let passes = |key: &u32| {
        matches!(zebra.locale(key_hash(&key.to_string()), HOUR * *key / 1000), Locale::Here { .. })
    };
    assert!((0..10_000).filter(passes).count() < 100);
}
