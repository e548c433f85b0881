//! Links the two sides of a proxy: which request was passed on as which, and what the hop did.
//!
//! Workers describe each exchange by itself, as a [`Sighting`]. The [`Linker`] takes those after the
//! merge, so it sees them in one order however many threads there are.

mod addresses;
mod changes;
mod choice;
mod ids;
mod index;
mod linker;
mod origin;
mod sighting;
#[cfg(test)]
mod tests;
mod trace;

pub use self::changes::{ChangeKind, FieldChange};
pub use self::linker::{Linked, Linker};
pub use self::origin::{ErrorOrigin, Upstream};
pub use self::sighting::{Sighting, StreamKey, StreamRef};
pub use self::trace::{Hop, Trace};
