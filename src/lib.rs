//! Exact HTTP headers from packet captures.
//!
//! [`Capture`] finds HTTP/2, or any version that it is asked for, in pcap files
//! and gives each [`HeaderBlock`]. What the captured bytes
//! do not determine is `None`, never a guess. [`HpackDecoder`] decodes blocks that you already have.
//! All else that the `h2scope` program does is reached through its command line.
//!
//! ```
//! let mut requests = 0;
//! h2scope::Capture::from_files(["captures/grpc.pcap"]).for_each_block(|block| {
//!     println!("packet {}: {} on stream {}", block.packet(), block.kind(), block.stream());
//!     requests += u32::from(block.kind() == "request");
//! })?;
//! assert!(requests > 0);
//! # Ok::<(), h2scope::CaptureError>(())
//! ```

#![forbid(unsafe_code)]

mod analysis;
mod api;
mod body;
mod capture;
mod cli;
mod compare;
mod compression;
mod delay;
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
mod http;
mod http1;
mod http2;
mod http3;
mod inference;
mod limits;
mod net;
mod present;
mod protobuf;
mod qpack;
mod quic;
mod redact;
mod session;
mod store;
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
