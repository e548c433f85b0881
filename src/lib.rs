//! HTTP/2 capture analysis.

mod analysis;
mod api;
mod capture;
mod cli;
mod compare;
mod engine;
mod export;
mod finding;
mod flow;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;
mod hpack;
mod http2;
mod limits;
mod net;
mod session;
mod tcp;
#[cfg(test)]
mod testing;
mod text;
mod time;
mod tls;
mod tui;

pub use api::*;
#[doc(hidden)]
pub use cli::main;
