//! Arrivals, keys, traces and the bytes of each object.
