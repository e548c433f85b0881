//! Content as messages, each with the packet that completed it: gRPC, Connect, protobuf bodies,
//! WebSocket and server-sent events.
//!
//! A [`Reader`] takes the sections and parts of one exchange, live or from a store. It holds at most
//! one message of each sender, so a stream may last for days.

mod codings;
mod envelopes;
mod events;
mod head;
mod model;
mod reader;
mod replay;
mod side;
#[cfg(test)]
mod tests;
mod unary;
mod websocket;

pub use self::head::asks_for_websocket;
pub use self::model::{Item, Kind, Message, Protocol, Skip, Wants};
pub use self::reader::Reader;
pub use self::replay::kept;
pub use self::websocket::{close_name, is_normal_close};
