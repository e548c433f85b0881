//! Streams, findings, statistics and the filter language: the answers that every face shows.

mod connection;
mod conversation;
pub mod filter;
mod gaps;
mod report;
mod rules;
mod selection;
pub mod sensitive;
pub mod stats;
mod stream;
#[cfg(test)]
mod tests;
mod tracker;

pub use self::connection::{ConnectionInfo, Ends, Goaway, Side, TlsTrouble};
pub use self::conversation::{Conversation, Outlet, Plan, Resources};
pub use self::gaps::GapReport;
pub use self::report::{Needs, Report};
pub use self::stream::{Lookup, Outcome, Stream};
