//! Requests that wait for rate control: a queue for each replica group, served in turn, so that one
//! saturated group holds up no other.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::Replicas;

#[derive(Debug)]
pub(crate) struct Backlog<T> {
    queues: HashMap<Replicas, VecDeque<T>>,
    turns: VecDeque<Replicas>,
    /// How many of the groups each node is in, by its index.
    groups_at: Vec<u32>,
    len: usize,
    capacity: usize,
}

fn group_of(replicas: &Replicas) -> Replicas {
    let mut group = replicas.clone();
    group.sort_unstable();
    group
}

impl<T> Backlog<T> {
    pub fn new(capacity: usize) -> Self {
        Self { queues: HashMap::default(), turns: VecDeque::new(), groups_at: Vec::new(), len: 0, capacity }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether held requests wait for every one of these nodes, so that a newcomer would take their place.
    pub fn is_waiting_for(&self, replicas: &Replicas) -> bool {
        self.len > 0
            && replicas.iter().all(|node| self.groups_at.get(node.index()).is_some_and(|groups| *groups > 0))
    }

    /// Gives the request back if the backlog is full.
    pub fn push(&mut self, replicas: &Replicas, request: T) -> Result<(), T> {
        if self.len >= self.capacity {
            return Err(request);
        }
        let queue = self.queues.entry(group_of(replicas)).or_insert_with_key(|group| {
            self.turns.push_back(group.clone());
            for node in group {
                self.groups_at.resize(self.groups_at.len().max(node.index() + 1), 0);
                self.groups_at[node.index()] += 1;
            }
            VecDeque::new()
        });
        queue.push_back(request);
        self.len += 1;
        Ok(())
    }

    /// Offers the groups' oldest requests to `take`, one from each in turn, until it has given back one
    /// for every node that is waited for. A large cluster has thousands of groups, too many to ask each.
    pub fn drain(&mut self, mut take: impl FnMut(T) -> Result<(), T>) {
        let (mut passed_over, mut served_then_stuck) = (Vec::new(), Vec::new());
        let first_round = self.turns.len();
        let mut offers = 0;
        let mut has_room: Vec<bool> = self.groups_at.iter().map(|groups| *groups > 0).collect();
        let mut with_room = has_room.iter().filter(|room| **room).count();
        while with_room > 0
            && let Some(group) = self.turns.pop_front()
        {
            offers += 1;
            if !group.iter().any(|node| has_room[node.index()]) {
                if offers <= first_round { &mut passed_over } else { &mut served_then_stuck }.push(group);
                continue;
            }
            let Some(queue) = self.queues.get_mut(&group) else { continue };
            match queue.pop_front().map_or(Ok(()), &mut take) {
                Err(request) => {
                    queue.push_front(request);
                    with_room -=
                        group.iter().filter(|node| std::mem::take(&mut has_room[node.index()])).count();
                    if offers <= first_round { &mut passed_over } else { &mut served_then_stuck }.push(group);
                    continue;
                }
                Ok(()) => self.len -= 1,
            }
            if queue.is_empty() {
                self.queues.remove(&group);
                group.iter().for_each(|node| self.groups_at[node.index()] -= 1);
            } else {
                self.turns.push_back(group);
            }
        }
        // Whoever got nothing goes first next time.
        passed_over.into_iter().rev().for_each(|group| self.turns.push_front(group));
        self.turns.extend(served_then_stuck);
    }
}

#[cfg(test)]
mod tests {
    use sojourn_stats::NodeId;

    use super::*;

    fn pair(one: u32, other: u32) -> Replicas {
        Replicas::from_slice(&[NodeId(one), NodeId(other)])
    }

    #[test]
    fn a_newcomer_waits_behind_other_groups_for_the_same_nodes() {
        let mut backlog = Backlog::new(10);
        [pair(0, 1), pair(2, 3)].iter().for_each(|group| backlog.push(group, ()).unwrap());
        assert!(backlog.is_waiting_for(&pair(1, 2)) && !backlog.is_waiting_for(&pair(1, 4)));
        backlog.drain(Ok);
        backlog.push(&pair(0, 1), ()).unwrap();
        assert!(!backlog.is_waiting_for(&pair(1, 2)));
    }

    #[test]
    fn saturated_nodes_cost_one_offer_each_and_the_groups_keep_their_order() {
        let mut backlog = Backlog::new(1000);
        let groups: Vec<_> = (0..40).flat_map(|one| (0..one).map(move |other| (one, other))).collect();
        groups.iter().for_each(|group| backlog.push(&pair(group.0, group.1), *group).unwrap());
        let mut offered = Vec::new();
        backlog.drain(|group| {
            offered.push(group);
            Err(group)
        });
        assert!(offered.len() <= 40, "{}", offered.len());
        offered.clear();
        backlog.drain(|group| {
            offered.push(group);
            Ok(())
        });
        assert_eq!(offered, groups);
    }
}
