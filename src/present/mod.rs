//! Labels, marks, statuses and bars, written once for the command line and the browser.
//!
//! All text that comes from here is safe to print. Colour and layout are the caller's.

mod delays;
mod figures;
mod hop_warnings;
pub mod hops;
pub mod hosts;
mod labels;
mod marks;
pub mod sequence;
mod status;

pub use self::delays::{delay_label, delay_time, main_delay, push_delay_label};
pub use self::figures::{Stroke, bar, column, percent};
pub use self::hop_warnings::HopWarnings;
pub use self::labels::{protocol_label, section_title, version_title};
pub use self::marks::{Certainty, LEGEND, Marked, RequestLine};
pub use self::status::{Status, StatusClass};
