//! What the router and its caller say to each other about one request.

use std::time::Duration;

use sojourn_stats::{Feedback, NodeId, Tier};

use crate::Replicas;

/// A request's wish to be sent to some node.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub key_hash: u64,
    pub deadline: Duration,
    /// The nodes that it has been sent to, in order.
    pub tried: Replicas,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routed {
    /// It counts as in flight until [`Router::complete`](crate::Router::complete) is called.
    Send(NodeId),
    Refused(Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the replicas are saturated and the access point's backlog is full")]
    BacklogFull,
    #[error("no replica answered in time")]
    Expired,
    #[error("no replica could answer")]
    NoReplica,
    #[error("too few of the key's replicas answered")]
    NoQuorum,
    #[error("the cluster is at its largest, and sheds what it cannot serve within its SLA")]
    Shed,
}

impl Refusal {
    /// The HTTP status that the client gets: each of these may pass, so it is told to try again.
    pub const STATUS: u16 = 503;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Answer {
    pub key_hash: u64,
    /// From the send.
    pub latency: Duration,
    /// `None` if the node read no object.
    pub tier: Option<Tier>,
    pub feedback: Feedback,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Completion {
    Answered(Answer),
    /// The node could not keep to the read's [limit](crate::Router::limit), and did not try.
    Declined(Answer),
    /// The node answered something other than a read, whose time says little of reads.
    Heard(Option<Feedback>),
    Failed,
    /// The client left, which says nothing about the node.
    Cancelled,
}
