//! What views are made of: panes, their rows, and the cells of a row.

pub mod cells;
pub mod hex;
mod item;
pub mod json;
mod memo;
mod pane;

pub use self::item::{Item, UnknownField};
pub use self::memo::Memo;
pub use self::pane::{Pane, Placement};
