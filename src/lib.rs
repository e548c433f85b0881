//! HTTP/2 capture analysis.

mod analysis;
mod api;
mod capture;
mod engine;
mod finding;
mod flow;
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
