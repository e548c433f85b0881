//! The one model of HTTP, whatever its version (RFC 9110).
//!
//! Each version turns its wire format into [`Event`]s. An [`Exchange`] is built from those, and
//! [`rules`] judges them. Nothing above this module asks for the version, except to show detail.

pub mod abuse;
mod assumptions;
mod basis;
mod call;
mod digest;
mod event;
mod exchange;
mod failure;
pub mod fields;
pub mod grpc;
mod guess;
mod message;
pub mod rules;
mod section;
pub mod sensitive;
mod version;
mod websocket;

pub use self::assumptions::Assumptions;
pub use self::basis::{Basis, CallGuess};
pub use self::digest::{ContentLength, Digest, Method};
pub use self::event::{
    Close, CloseCause, ContentGap, ErrorCode, Event, GapExtent, Listener, Loss, Open, Part, Reset,
    ResetReason,
};
pub use self::exchange::{Exchange, Lookup, Outcome};
pub use self::failure::{Failure, FailureCause};
pub use self::guess::add_guesses;
pub use self::message::Message;
pub use self::section::{Cut, Decoded, Envelope, FieldSection, Inference, Kind};
pub use self::version::{Version, Versions};
pub use self::websocket::WebSocketClose;

/// Digits alone: `parse` would take a sign too.
fn number<T: std::str::FromStr>(value: &[u8]) -> Option<T> {
    value.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(value).ok()?.parse().ok())?
}
