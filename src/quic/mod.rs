//! QUIC (RFC 9000).

pub mod event;
