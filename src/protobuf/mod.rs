//! Protocol Buffers: schemas, and messages read with or without one.
//!
//! `prost-reflect` resolves descriptors, but messages are read here. Its own reader keeps no byte
//! ranges, orders maps at random, and gives up on a whole message for one `Any` of an unknown type.
//!
//! ```text
//! let schema = schemas.of(server);
//! let message = schema.method(path)?.sent_by(role).decode(bytes)?;
//! (message.type_name(), message.json(), message.unknown_fields())
//! ```

mod builtin;
mod canonical;
mod extent;
mod link;
mod outline;
mod raw;
mod reflection;
mod schema;
mod sources;
#[cfg(test)]
mod tests;
mod typed;
mod wire;

pub use self::outline::{Node, Outline};
pub use self::raw::{Fields, Value, parse};
pub use self::reflection::is_reflection;
pub use self::schema::{MessageType, Method, Schema, Schemas};
pub use self::sources::Loaded;
