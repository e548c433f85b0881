//! Streams, findings, statistics and the filter language: the answers that every face shows.

mod analyzer;
mod connection;
mod delays;
mod delivery;
mod dispatch;
mod exchanges;
pub mod filter;
mod gaps;
pub mod hops;
pub mod hosts;
mod messages;
mod plan;
mod redaction;
mod report;
mod selection;
pub mod stats;
#[cfg(test)]
mod tests;
mod totals;
mod transport;

pub use self::analyzer::Analyzer;
pub use self::connection::{ConnectionInfo, Ends, Side, TlsTrouble};
pub use self::delays::{Reading, Series};
pub use self::gaps::GapReport;
pub use self::plan::{Outlet, Plan, Resources};
pub use self::report::{Needs, Report};
