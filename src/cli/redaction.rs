//! The options that take credentials out of a command's output.

use anyhow::Result;
use clap::Args;

use super::input::{CaptureArgs, Reading};
use crate::redact::{Key, Level, Policy};

/// The captures to read, and what to keep out of the output.
#[derive(Debug, Args)]
pub struct RedactedCaptureArgs {
    /// Replace credentials by placeholders, and leave out bodies and raw bytes
    #[arg(long, value_name = "LEVEL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "credentials")]
    redact: Option<Level>,
    /// With --redact, keep the values of this field, parameter or cookie; may be repeated
    #[arg(long, value_name = "NAME", requires = "redact", value_delimiter = ',')]
    keep: Vec<String>,
    #[command(flatten)]
    pub capture: CaptureArgs,
}

impl RedactedCaptureArgs {
    pub fn redacts(&self) -> bool {
        self.redact.is_some()
    }

    pub fn open(&self) -> Result<Reading> {
        let mut reading = self.capture.open()?;
        reading.options.redaction = self.redact.map(|level| Policy {
            level,
            keep: self.keep.clone(),
            key: Key::of_files(&self.capture.captures),
        });
        Ok(reading)
    }
}
