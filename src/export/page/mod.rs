//! One page for a ticket. It has no script, fetches nothing, and its template escapes all text.
//!
//! `gather` counts every stream and keeps those that matter most. `summary`, `waterfall` and
//! `diagram` put the models of `present` into words and measures, and `template` into HTML.

mod diagram;
mod gather;
mod summary;
mod template;
#[cfg(test)]
mod tests;
mod waterfall;

use std::io::{self, BufWriter, Write};

use askama::Template;
use base64::Engine;
use ring::digest::{SHA256, digest};

use self::gather::{Gathered, Gatherer};
use self::template::Page;
use crate::capture::{Capture, Input};
use crate::engine::{self, Options, Tally};
use crate::text;

const STYLE: &str = include_str!("page.css");

/// Without the folders, which may name the user.
fn title(inputs: &[Input]) -> String {
    let first = inputs.first().map(|input| match input {
        Input::File(path) => text::file_name(path.file_name().map_or(path, |name| name.as_ref())),
        other => other.name(),
    });
    let more = (inputs.len() > 1).then(|| format!(" and {} more", inputs.len() - 1));
    first.into_iter().chain(more).collect()
}

pub fn write(capture: Capture, options: &Options, out: &mut dyn Write) -> io::Result<Tally> {
    let (title, mut gathered) = (title(capture.inputs()), Gathered::new(&options.hosts));
    let mut take = |item| {
        gathered.take(item);
        Ok(())
    };
    let mut tally = engine::run(capture, options, &Gatherer, &mut (), &mut take)?;
    let kept = gathered.finish();
    let privacy = summary::privacy(&kept, &gathered, options);
    let left_out = summary::left_out(&kept, &gathered);
    tally.remarks.extend(left_out.iter().cloned());
    if privacy.is_warning {
        tally.remarks.push("the page holds credentials; --redact takes them out".to_owned());
    }
    let page = Page {
        title,
        style: STYLE,
        style_hash: base64::prelude::BASE64_STANDARD.encode(digest(&SHA256, STYLE.as_bytes())),
        privacy,
        summary: summary::sentences(&kept, &gathered, &tally, options),
        findings: summary::findings(&kept, &gathered),
        left_out,
        waterfall: waterfall::Waterfall::new(&kept, &options.hosts),
        drawing: diagram::Drawing::new(&kept, &options.hosts),
    };
    let mut out = BufWriter::new(out);
    page.write_into(&mut out)?;
    out.flush()?;
    Ok(tally)
}
