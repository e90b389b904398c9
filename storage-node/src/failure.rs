//! Why a node could not do what it was asked, and what it then answers.

use std::io;

use hyper::{Response, StatusCode};
use sojourn_wire::intake::NotTaken;
use sojourn_wire::server::{text, unavailable};
use sojourn_wire::{Body, headers, peer};

use crate::volume::is_full;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unserved {
    #[error("the disk's queue is full")]
    QueueFull,
    #[error("the read would take longer than Sojourn-Within")]
    TooSlow,
    #[error("no worker accepted the connection in time")]
    NotAccepted,
    #[error("the node is stopping")]
    Stopping,
    #[error("no replica that has this object's latest version answers")]
    NoReplica,
    #[error("the node has another view of the cluster")]
    OtherView,
    #[error("the node lacks some of this object's chunks")]
    NoChunks,
    #[error("the origin failed: {0}")]
    Origin(String),
    #[error("there is no room: {0}; delete objects, or add nodes")]
    Full(String),
    #[error("the volume failed: {0}")]
    Volume(String),
    #[error(transparent)]
    Body(#[from] NotTaken),
}

impl From<io::Error> for Unserved {
    fn from(error: io::Error) -> Self {
        if is_full(&error) { Self::Full(error.to_string()) } else { Self::Volume(error.to_string()) }
    }
}

impl Unserved {
    pub fn reply(&self) -> Response<Body> {
        let status = match self {
            Self::QueueFull | Self::NotAccepted | Self::Stopping | Self::NoReplica => {
                return unavailable(self);
            }
            Self::Body(cause) => return cause.reply(),
            Self::TooSlow => headers::DECLINED,
            Self::OtherView => peer::OTHER_VIEW,
            Self::NoChunks => StatusCode::FAILED_DEPENDENCY,
            Self::Origin(_) => StatusCode::BAD_GATEWAY,
            Self::Full(_) => StatusCode::INSUFFICIENT_STORAGE,
            Self::Volume(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        text(status, self)
    }
}
