//! SPOCA placement and replica selection.
