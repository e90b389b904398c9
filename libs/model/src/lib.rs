//! Latency predictors, their calibration, and planning.
