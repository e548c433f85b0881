//! Findings, one a line, as text or JSON.

use std::io::{self, BufWriter, Write};

use super::SCHEMA;
use super::json::Shown;
use super::sink::Framing;
use crate::analysis::{Ends, Needs, Report};
use crate::capture::Capture;
use crate::engine::{self, Consumer, Items, Options, Pause, Tally};
use crate::finding::{Finding, Severity};
use crate::http::Version;

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub errors: u64,
    pub warnings: u64,
    pub notes: u64,
}

/// `counts` holds what was found even if writing fails.
pub fn write(
    capture: Capture,
    options: &Options,
    as_json: bool,
    counts: &mut Counts,
    out: &mut dyn Write,
) -> io::Result<Tally> {
    let mut printer = Printer { out: BufWriter::new(out), counts };
    let tally = engine::run(capture, options, &Lines { as_json }, &mut (), &mut printer)?;
    printer.out.flush()?;
    Ok(tally)
}

#[derive(Clone)]
struct Lines {
    as_json: bool,
}

struct Line {
    severity: Severity,
    bytes: Vec<u8>,
}

impl Report for Lines {
    type Item = Line;

    fn needs(&self) -> Needs {
        Needs { findings: true, ..Needs::default() }
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Line>) {
        let bytes = if self.as_json { record(ends, finding) } else { sentence(ends, finding) };
        out.push(Line { severity: finding.code.severity(), bytes });
    }
}

fn record(ends: &Ends, finding: &Finding) -> Vec<u8> {
    let mut bytes = Vec::new();
    Framing::Lines.record(&mut bytes, |record| {
        record
            .put("schema", SCHEMA)
            .put("severity", finding.code.severity().name())
            .put("code", finding.code.name())
            .put("message", finding.message.as_str())
            .put("rule", finding.rule)
            .put("packet", finding.stamp.packet)
            .put("time", finding.stamp.time)
            .put("connection", ends.id.0)
            .put("stream", finding.scope.stream().unwrap_or(0))
            .put("http_version", ends.version.map(Version::name))
            .put("sender", finding.direction.map(|way| ends.role(way).name()))
            .put("src", finding.direction.map(|way| Shown(ends.senders[way])))
            .put("dst", finding.direction.map(|way| Shown(ends.senders[way.opposite()])));
    });
    bytes
}

fn sentence(ends: &Ends, finding: &Finding) -> Vec<u8> {
    let Finding { code, message, rule, stamp, direction, scope } = finding;
    let stream = scope.stream().map(|id| format!(", stream {id}")).unwrap_or_default();
    let sender = direction.map(|way| format!(", {}", ends.role(way).name())).unwrap_or_default();
    let rule = rule.map(|rule| format!(" ({rule})")).unwrap_or_default();
    let (severity, code) = (code.severity().name(), code.name());
    let place = format!("packet {}, connection {}{stream}{sender}", stamp.packet, ends.id);
    format!("{severity:7} {place}: {message}{rule} [{code}]\n").into_bytes()
}

struct Printer<'a, 'b> {
    out: BufWriter<&'a mut dyn Write>,
    counts: &'b mut Counts,
}

impl Consumer<Line> for Printer<'_, '_> {
    fn take(&mut self, mut lines: Items<'_, Line>) -> io::Result<()> {
        lines.try_for_each(|line| {
            *match line.severity {
                Severity::Error => &mut self.counts.errors,
                Severity::Warning => &mut self.counts.warnings,
                Severity::Note => &mut self.counts.notes,
            } += 1;
            self.out.write_all(&line.bytes)
        })
    }

    fn pause(&mut self, _: Pause) -> io::Result<()> {
        self.out.flush()
    }
}
