//! Carries the control loop's orders to real processes and brings back what they measured.
