//! What a schedule is made of.

use std::time::Duration;

/// An object of a workload. Ids are dense, from 0 to the size of its [`KeySpace`](crate::KeySpace). Those of
/// inserted objects come after.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId(pub u32);

impl KeyId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Method {
    Get,
    Head,
    Put,
    Delete,
    /// A GET and then a PUT, timed as one.
    ReadModifyWrite,
}

impl Method {
    pub const ALL: [Self; 5] = [Self::Get, Self::Head, Self::Put, Self::Delete, Self::ReadModifyWrite];

    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Head => "HEAD",
            Self::Put => "PUT",
            Self::Delete => "DELETE",
            Self::ReadModifyWrite => "GET+PUT",
        }
    }

    pub fn is_read(self) -> bool {
        matches!(self, Self::Get | Self::Head)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    /// When it is due, from the start of the warm-up.
    pub at: Duration,
    pub key: KeyId,
    pub method: Method,
    /// Its tenant's place in the experiment; 0 without tenants.
    pub tenant: u8,
}

/// One generator's part of a schedule: every `of`-th request, starting with number `index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub index: u32,
    pub of: u32,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, of: 1 };
}
