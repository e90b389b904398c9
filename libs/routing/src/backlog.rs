//! Requests that wait for rate control: a queue for each replica group, served in turn, so that one
//! saturated group holds up no other.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::Replicas;

#[derive(Debug)]
pub(crate) struct Backlog<T> {
    queues: HashMap<Replicas, VecDeque<T>>,
    turns: VecDeque<Replicas>,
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
        Self { queues: HashMap::default(), turns: VecDeque::new(), len: 0, capacity }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_waiting_for(&self, replicas: &Replicas) -> bool {
        self.len > 0 && self.queues.contains_key(&group_of(replicas))
    }

    /// Gives the request back if the backlog is full.
    pub fn push(&mut self, replicas: &Replicas, request: T) -> Result<(), T> {
        if self.len >= self.capacity {
            return Err(request);
        }
        let queue = self.queues.entry(group_of(replicas)).or_insert_with_key(|group| {
            self.turns.push_back(group.clone());
            VecDeque::new()
        });
        queue.push_back(request);
        self.len += 1;
        Ok(())
    }

    /// Offers the groups' oldest requests to `take`, one from each in turn, until it has given back one
    /// from every group that is left.
    pub fn drain(&mut self, mut take: impl FnMut(T) -> Result<(), T>) {
        let (mut passed_over, mut served_then_stuck) = (Vec::new(), Vec::new());
        let first_round = self.turns.len();
        let mut offers = 0;
        while let Some(group) = self.turns.pop_front() {
            offers += 1;
            let Some(queue) = self.queues.get_mut(&group) else { continue };
            match queue.pop_front().map_or(Ok(()), &mut take) {
                Err(request) => {
                    queue.push_front(request);
                    if offers <= first_round { &mut passed_over } else { &mut served_then_stuck }.push(group);
                    continue;
                }
                Ok(()) => self.len -= 1,
            }
            if queue.is_empty() {
                self.queues.remove(&group);
            } else {
                self.turns.push_back(group);
            }
        }
        // Whoever got nothing goes first next time.
        self.turns.extend(passed_over.into_iter().chain(served_then_stuck));
    }
}
