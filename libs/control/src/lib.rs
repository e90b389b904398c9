//! Scaling decisions, membership changes and the record of an experiment.
