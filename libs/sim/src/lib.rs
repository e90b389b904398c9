//! The virtual-time backend.
