//! HTTP/2 capture analysis.

mod flow;
mod hpack;
mod limits;
#[cfg(test)]
mod testing;
mod text;
mod time;
mod tls;
