//! The names of the spans' attributes. Those that do not start with `sojourn.` are OpenTelemetry's conventions.

pub const METHOD: &str = "http.request.method";
pub const STATUS: &str = "http.response.status_code";
pub const PATH: &str = "url.path";
pub const SERVER_ADDRESS: &str = "server.address";
pub const SERVER_PORT: &str = "server.port";

/// On the span that covers a request's whole time in one role.
pub const ROLE: &str = "sojourn.role";
pub const OK: &str = "sojourn.ok";
pub const WARMUP: &str = "sojourn.warmup";
/// The request came from another site, which has a span of it too.
pub const FORWARDED: &str = "sojourn.forwarded";
/// On a trace's root: the share of requests that are traced.
pub const SAMPLED_SHARE: &str = "sojourn.sampled_share";

// What the reply said of how it was served. Times are in seconds.
pub const NODE: &str = "sojourn.node";
pub const TIER: &str = "sojourn.tier";
pub const BACKLOG: &str = "sojourn.backlog";
pub const DISK_QUEUE: &str = "sojourn.disk_queue";
pub const SERVICE: &str = "sojourn.service";
