mod blameless;
mod delays;
mod failures;
mod findings;
mod messages;
mod peers;
mod stats;
mod streams;
