use std::collections::VecDeque;
use std::time::Duration;

use serde_json::json;
use sojourn_routing::{Refusal, Routed};
use sojourn_stats::NodeId;

use crate::rig::{Rig, ms};

const SERVICE: Duration = ms(4);

/// One node that serves 250 requests a second, in order.
struct Bottleneck {
    rig: Rig,
    ends: VecDeque<Duration>,
}

impl Bottleneck {
    fn enqueue(&mut self) {
        self.ends.push_back(self.ends.back().copied().unwrap_or(self.rig.now) + SERVICE);
    }

    /// Offers a request every `gap` ms. Gives the most that were held, and the most that were at the node.
    fn offer(&mut self, gap: u64, millis: u64) -> (usize, usize) {
        let mut most = (0, 0);
        for tick in 0..millis {
            self.rig.now += ms(1);
            while self.ends.pop_front_if(|end| *end <= self.rig.now).is_some() {
                self.rig.answer(NodeId(0), SERVICE, self.ends.len() as u32);
            }
            let mut routed: Vec<_> =
                self.rig.router.release(self.rig.now).into_iter().map(|(routed, _)| routed).collect();
            routed.extend((tick % gap == 0).then(|| self.rig.submit(tick, &[])).flatten());
            routed.iter().for_each(|routed| {
                assert_eq!(*routed, Routed::Send(NodeId(0)));
                self.enqueue();
            });
            most = (most.0.max(self.rig.router.held()), most.1.max(self.ends.len()));
        }
        most
    }
}

#[test]
fn backpressure_engages_under_overload_and_lets_go_afterwards() {
    let mut node = Bottleneck { rig: Rig::new(1, json!({})), ends: VecDeque::new() };
    assert_eq!(node.offer(5, 10_000).0, 0, "80% load is never held");
    let (held, at_node) = node.offer(1, 3000);
    assert!(held > 1700 && at_node < 400, "of 2,250 excess requests, {held} were held and {at_node} sent");
    node.offer(100, 15_000);
    assert_eq!(node.offer(5, 10_000).0, 0);
}

#[test]
fn a_client_that_was_idle_or_slow_is_not_throttled() {
    let mut node = Bottleneck { rig: Rig::new(1, json!({})), ends: VecDeque::new() };
    for gap in [1000, 50, 5] {
        assert_eq!(node.offer(gap, 20_000).0, 0);
        node.rig.now += ms(600_000);
    }
}

#[test]
fn a_full_backlog_refuses_at_once_and_a_held_request_expires() {
    let mut rig = Rig::new(1, json!({"backlog": 2, "timeout": "1ms"}));
    let decisions: Vec<_> = (0..13).map(|key| rig.submit(key, &[])).collect();
    assert_eq!(
        decisions[9..],
        [Some(Routed::Send(NodeId(0))), None, None, Some(Routed::Refused(Refusal::BacklogFull))]
    );
    assert_eq!(
        rig.router.release(rig.now + ms(1)),
        [10, 11].map(|key| (Routed::Refused(Refusal::Expired), key))
    );
    assert_eq!(rig.router.next_release(), None);
}

#[test]
fn replica_groups_take_turns_so_a_long_queue_holds_up_no_other() {
    let mut rig = Rig::new(4, json!({}));
    let locator = sojourn_routing::Locator::new(&rig.map).unwrap();
    let rare = (1..).find(|key| locator.walk(*key).last() != locator.walk(0).last()).unwrap();
    (0..1000).for_each(|_| _ = rig.submit(0, &[]));
    (0..15).for_each(|_| _ = rig.submit(rare, &[]));
    let released = (1..=10).flat_map(|step| rig.router.release(rig.now + ms(step)));
    assert_eq!(released.filter(|(_, key)| *key == rare).count(), 5);
}
