mod comparison;
mod membership;
