//! HTTP/2 capture analysis.

mod api;
mod capture;
mod finding;
mod flow;
mod hpack;
mod http2;
mod limits;
mod net;
mod tcp;
#[cfg(test)]
mod testing;
mod text;
mod time;
mod tls;

pub use api::*;
