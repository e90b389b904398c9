//! The object server: segment files, a memory cache and io_uring reads.
