//! The command without a name.

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::input::{CaptureArgs, Reading};
use super::{analyse, export, summary};
use crate::tui::{self, Browsing, Exit};

pub fn run(args: &CaptureArgs) -> Result<ExitCode> {
    if !has_terminal() {
        return analyse::list_streams(args.open()?, None);
    }
    let Reading { capture, options, warnings } = args.open()?;
    let protected = args.files();
    status(tui::browse(Browsing {
        capture,
        options,
        filter: args.reading.filter.clone(),
        warnings,
        summarise: summary::describe,
        writer: Arc::new(move |inputs, options, path| {
            export::to_file(inputs, options, path, &protected)
        }),
    }))
}

/// Whether the output is a terminal that can move its cursor.
pub fn has_terminal() -> bool {
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub fn status(exit: io::Result<Exit>) -> Result<ExitCode> {
    /// Shells report a program that a signal ended by this plus the signal's number.
    const SIGNALLED: u8 = 128;
    Ok(match exit.context("the browser cannot use the terminal")? {
        Exit::Quit => ExitCode::SUCCESS,
        Exit::Signal(signal) => ExitCode::from(SIGNALLED + signal as u8),
    })
}
