//! What a guess rests on.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::counted;

/// The evidence for a guess. It displays as a phrase that can follow "guessed from".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Basis {
    /// The field's place in its own section, or the form of its value.
    Form,
    /// An entry from before a gap, which `packet` inserted, if the gap hid this many insertions.
    Realigned { hidden: u32, packet: u64 },
    /// The order of fields and the constants of this sender, and of connections like `sibling`.
    Habit { sibling: Option<u64> },
    /// The content is framed as gRPC's.
    #[default]
    Grpc,
    /// One method of the schema alone fits the messages.
    Schema,
    /// The messages are like those of one method alone, as first seen on this connection.
    Messages { connection: u64 },
}

impl Basis {
    /// As the export's `guess_basis`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Form => "form",
            Self::Realigned { .. } => "realigned",
            Self::Habit { sibling: None } => "habit",
            Self::Habit { sibling: Some(_) } => "sibling",
            Self::Grpc => "grpc",
            Self::Schema => "schema",
            Self::Messages { .. } => "messages",
        }
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Form => f.write_str("its place or the form of its value"),
            Self::Realigned { hidden, packet } => {
                let hidden = counted(hidden.into(), "insertion");
                write!(f, "the entry that packet {packet} inserted, moved by {hidden} in the gap")
            }
            Self::Habit { sibling: None } => f.write_str("this sender's other header blocks"),
            Self::Habit { sibling: Some(connection) } => {
                write!(f, "connections between the same ends, such as {connection}")
            }
            Self::Grpc => f.write_str("its place in what is framed as a gRPC call"),
            Self::Schema => f.write_str("the one method of the schema that all its messages fit"),
            Self::Messages { connection } => {
                write!(f, "messages like those of this method on connection {connection}")
            }
        }
    }
}

/// That an exchange is likely to be a gRPC call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallGuess {
    /// Its likely method. It can be told even where it is open which field is the path.
    pub path: Option<Vec<u8>>,
    pub basis: Basis,
    /// The method seems to answer each call that succeeds with one message.
    pub is_unary: bool,
    /// The user lets filters, statistics and HAR use it.
    pub is_trusted: bool,
}
