//! How the WebSocket on an exchange was closed (RFC 6455 §7.1.5).

use serde::{Deserialize, Serialize};

use crate::flow::{Direction, Stamp};

/// The code that an endpoint reports when no close frame came. It is never sent.
const ABNORMAL_CLOSURE: u16 = 1006;

/// A close frame, or an end without one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WebSocketClose {
    pub direction: Direction,
    pub stamp: Stamp,
    pub code: Option<u16>,
    /// `None` without a frame, and in a run that redacts.
    pub reason: Option<Box<[u8]>>,
    pub is_normal: bool,
}

impl WebSocketClose {
    pub fn without_frame(direction: Direction, stamp: Stamp) -> Self {
        Self { direction, stamp, code: Some(ABNORMAL_CLOSURE), reason: None, is_normal: false }
    }
}
