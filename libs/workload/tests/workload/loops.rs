//! Tenants, and closed loops against a server in virtual time.

use std::time::Duration;

use serde_json::{Value, json};
use sojourn_stats::{Ending, Outcome};

use super::*;

/// What is sent to a server that ends every request after `latency`.
fn sent(workload: &Workload, share: Share, latency: Duration, ending: Ending) -> Vec<Request> {
    let (mut schedule, mut sent, mut answered) = (workload.schedule(share), Vec::<Request>::new(), 0);
    loop {
        let (reply, due) = (sent.get(answered).map(|request| request.at + latency), schedule.next_due());
        let Some(now) = reply.into_iter().chain(due).min() else { return sent };
        if reply == Some(now) {
            let at = sent[answered].at;
            schedule.ended(
                &sent[answered],
                &Outcome { scheduled: at, sent: at, done: now, ending, served: None },
            );
            answered += 1;
        } else {
            sent.extend(schedule.take_due(now));
        }
    }
}

fn each_second(requests: &[Request]) -> Vec<usize> {
    requests.chunk_by(|a, b| a.at.as_secs() == b.at.as_secs()).map(<[_]>::len).collect()
}

fn clients(counts: &[u32]) -> Value {
    counts.iter().map(|clients| json!({"duration": "1s", "clients": clients})).collect()
}

const TEN_MS: Duration = Duration::from_millis(10);

#[test]
fn clients_send_at_the_rate_of_littles_law_as_they_come_and_go() {
    let workload =
        workload(json!({"warmup": "1s", "arrivals": {"thinkTime": "10ms"}, "phases": clients(&[2, 7, 1])}));
    assert_eq!(each_second(&sent(&workload, Share::WHOLE, TEN_MS, Ending::Ok)), [100, 100, 350, 50]);
}

#[test]
fn generators_divide_the_clients_and_draw_their_own_keys() {
    let workload = workload(json!({"phases": clients(&[5])}));
    let shares = [0, 1, 2].map(|index| sent(&workload, Share { index, of: 3 }, TEN_MS, Ending::Ok));
    assert_eq!(shares.each_ref().map(Vec::len), [200, 200, 100]);
    assert_ne!(shares[0], shares[1]);
}

#[test]
fn a_client_does_not_spin_on_a_server_that_is_down() {
    assert_eq!(
        sent(&workload(json!({"phases": clients(&[1])})), Share::WHOLE, Duration::ZERO, Ending::Error).len(),
        100
    );
}

#[test]
fn tenants_keep_their_own_requests_objects_and_phases() {
    let web =
        json!({"name": "web", "objects": 100, "phases": [{"duration": "3s", "rate": 0, "rampTo": 300}]});
    let batch = json!({"name": "batch", "firstObject": 4000, "keys": {"distribution": "uniform"}, "phases": clients(&[0, 4])});
    let steady = json!({"name": "steady", "phases": [{"duration": "1s", "rate": 70}]});
    let all = workload(json!({"tenants": [batch, web, steady]}));
    assert_eq!(
        all.timetable().phases().iter().map(|phase| phase.rate).collect::<Vec<_>>(),
        [120.0, 150.0, 250.0]
    );

    let mixed = sent(&all, Share::WHOLE, TEN_MS, Ending::Ok);
    assert!(mixed.is_sorted_by_key(|request| request.at));
    let of =
        |name| mixed.iter().filter(|request| all.tenant_of(request).unwrap().1 == name).collect::<Vec<_>>();
    assert!(
        of("batch").len() == 400 && of("batch").iter().all(|request| (4000..5000).contains(&request.key.0))
    );
    assert!(of("web").iter().all(|request| request.key.0 < 100));
    let alone = requests(&workload(json!({"tenants": [web]})));
    assert!(
        of("web")
            .iter()
            .map(|request| (request.at, request.key))
            .eq(alone.iter().map(|request| (request.at, request.key)))
    );
}

#[test]
fn wrong_loops_and_tenants_are_refused() {
    let tenant = |first: u32| json!({"name": "a", "firstObject": first, "phases": clients(&[1])});
    for (experiment, phrases) in [
        (json!({"phases": [{"duration": "1s"}]}), ["spec.phases[0].rate", "missing"]),
        (
            json!({"phases": [{"duration": "1s", "rate": 1}, {"duration": "1s", "clients": 1}]}),
            ["spec.phases[0].rate", "two tenants"],
        ),
        (
            json!({"phases": clients(&[1]), "arrivals": {"process": "constant"}}),
            ["spec.arrivals.process", "replies set the pace"],
        ),
        (json!({"phases": clients(&[5000])}), ["spec.maxInFlight", "raise this to 5000"]),
        (json!({"tenants": [tenant(0), tenant(1)]}), ["spec.tenants[1].name", "rename one"]),
        (json!({"tenants": [tenant(5000)]}), ["spec.tenants[0].firstObject", "0 to 4999"]),
    ] {
        assert_refused(try_workload(experiment, None), &phrases);
    }
}
