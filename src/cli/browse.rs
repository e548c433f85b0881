//! The command without a name.

use std::process::ExitCode;

use anyhow::Result;

use super::analyse;
use super::input::CaptureArgs;

pub fn run(args: &CaptureArgs) -> Result<ExitCode> {
    analyse::streams(args)
}
