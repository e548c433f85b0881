//! Statistics for people and for programs.

mod record;
mod report;

pub use self::record::write as write_json;
pub use self::report::write as write_text;

const PERCENTILES: [u64; 3] = [50, 90, 99];
