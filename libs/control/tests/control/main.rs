mod autoscaler;
mod comparison;
mod membership;
