//! Reads a file's server reflection ahead, so that it serves the calls in front of it too.

use std::io;

use super::Options;
use crate::analysis::{Ends, Needs, Report};
use crate::capture::{Capture, Input};
use crate::http::FieldSection;
use crate::inference::{Guessing, Pass};
use crate::protobuf::{self, Schemas};

/// Tells of each call to reflection. With `learns`, the run's schemas take in the answers.
#[derive(Clone)]
struct Calls {
    learns: bool,
}

impl Report for Calls {
    type Item = ();

    fn needs(&self) -> Needs {
        Needs { findings: self.learns, reflection: self.learns, ..Needs::default() }
    }

    fn section(&mut self, _: &Ends, section: &FieldSection, _: &[u8], out: &mut Vec<()>) {
        if section.list.get(b":path").is_some_and(protobuf::is_reflection) {
            out.push(());
        }
    }
}

/// The run's schemas, with all of the inputs' reflection in them by the time that a type is looked for.
pub(super) fn sealed(inputs: &[Input], options: &Options) -> Schemas {
    let inputs = inputs.to_vec();
    // Only what bears on finding the calls.
    let ahead = Options {
        keys: options.keys.clone(),
        assumptions: options.assumptions.clone(),
        versions: options.versions,
        schemas: options.schemas.clone(),
        ports: options.ports.clone(),
        threads: options.threads,
        stop: options.stop.clone(),
        ..Options::default()
    };
    options.schemas.sealed(move || read_ahead(&inputs, ahead))
}

/// Most captures have no reflection, and cost only a look at their header blocks. If the inputs
/// cannot be read again, nothing is learnt.
fn read_ahead(inputs: &[Input], options: Options) {
    let has_calls = |learns, options: &Options| {
        let mut has_calls = false;
        let mut note = |()| -> io::Result<()> {
            has_calls = true;
            Ok(())
        };
        let capture = Capture::open(inputs).ok()?;
        let guessing = Guessing { pass: Pass::Second(&()), methods: &[], is_trusted: false };
        super::run_pass(capture, options, guessing, &Calls { learns }, &mut (), &mut note).ok()?;
        Some(has_calls)
    };
    if has_calls(false, &options) == Some(true) {
        // Of two versions of a file the first counts, so they must be met in order.
        has_calls(true, &Options { threads: Some(std::num::NonZeroUsize::MIN), ..options });
    }
}
