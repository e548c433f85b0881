mod blameless;
mod findings;
mod peers;
mod stats;
mod streams;
