//! HTTP/3 (RFC 9114): QUIC's streams to `http` events. Section numbers are that RFC's.

mod abuse;
mod connection;
mod control;
pub mod frame;
mod framer;
mod listener;
mod names;
mod output;
mod peer;
mod push;
mod request;
mod requests;
#[cfg(test)]
pub mod tests;
mod unidirectional;

pub use self::connection::Connection;
pub use self::frame::Frame;
pub use self::listener::{Context, Detail, Listener, Place};
pub use self::names::{ErrorCode, FrameType, SettingId, StreamType};
