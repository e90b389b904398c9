//! The proxy that routes each request to a replica.
