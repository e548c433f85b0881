//! The rules of RFC 9113 above single frames. A peer is blamed only for what the capture proves.

pub mod abuse;
mod context;
pub mod lifecycle;
pub mod settings;
pub mod stream;
mod window;
pub mod windows;

pub use self::context::FrameContext;
