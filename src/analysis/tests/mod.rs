mod blameless;
mod failures;
mod findings;
mod peers;
mod stats;
mod streams;
