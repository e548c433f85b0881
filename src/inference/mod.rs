//! Guesses at the table entries that a late start or a loss has made unknown.
//!
//! A guess belongs to the number of an unknown entry, as an assumption does, so it holds wherever
//! the entry is used. Evidence is gathered for each connection, a [`Survey`] adds that of its
//! siblings, and a [`Guesser`] notes the result beside the fields. The sources, strongest first:
//!
//! - `realign`: the table before a gap, moved by the one shift that fits;
//! - `order`: the order of fields, and the constants, of the sender and its siblings;
//! - `place`: where gRPC puts its fields, once `calls` has recognised it;
//! - `methods`: the one method whose messages fit.
//!
//! Where two readings fit, none of them picks one.

mod calls;
mod epoch;
mod evidence;
mod guesser;
mod guesses;
mod methods;
mod order;
mod place;
mod profile;
mod realign;
mod sender;
mod shape;
mod survey;
#[cfg(test)]
mod tests;

pub use self::guesser::{GuessSource, Guesser, Guessing, Pass};
pub use self::guesses::Guesses;
pub use self::methods::candidates;
pub use self::survey::{Survey, Surveyed};
