//! Findings, one a line, as text or JSON.

use std::io::{self, BufWriter, Write};

use super::SCHEMA;
use super::hops::LiveLinker;
use super::sink::Framing;
use crate::analysis::hops::{Linked, Sighting};
use crate::analysis::hosts::HostNames;
use crate::analysis::{Ends, Needs, Report};
use crate::capture::Capture;
use crate::engine::{self, Consumer, Items, Options, Pause, Tally};
use crate::finding::{Finding, Severity};
use crate::http::{Exchange, FieldSection, Version};
use crate::present::HopWarnings;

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
    let mut printer = Printer {
        out: BufWriter::new(out),
        counts,
        as_json,
        names: &options.hosts,
        links: LiveLinker::default(),
        warnings: HopWarnings::default(),
    };
    let tally = engine::run(capture, options, &Lines { as_json }, &mut (), &mut printer)?;
    printer.links.linker.release(u64::MAX);
    printer.print_linked()?;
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

impl Line {
    fn of(ends: &Ends, finding: &Finding, as_json: bool) -> Self {
        let bytes = if as_json { record(ends, finding) } else { sentence(ends, finding) };
        Self { severity: finding.code.severity(), bytes }
    }
}

/// What `check` learns from a connection.
enum Item {
    Line(Line),
    /// With its connection's ends, if the filter selects the stream.
    Sighted(Sighting<Option<Ends>>),
}

impl Report for Lines {
    type Item = Item;

    fn needs(&self) -> Needs {
        Needs { findings: true, streams: true, ..Needs::default() }
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Item>) {
        out.push(Item::Line(Line::of(ends, finding, self.as_json)));
    }

    fn requested(
        &mut self,
        ends: &Ends,
        stream: &Exchange,
        head: &FieldSection,
        out: &mut Vec<Item>,
    ) {
        out.push(Item::Sighted(Sighting::requested(ends, stream, head)));
    }

    fn rejected(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Item>) {
        out.push(Item::Sighted(Sighting::ended(ends, stream, None)));
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Item>) {
        out.push(Item::Sighted(Sighting::ended(ends, stream, Some(*ends))));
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
            .put("src", finding.direction.map(|way| ends.senders[way]))
            .put("dst", finding.direction.map(|way| ends.senders[way.opposite()]));
    });
    bytes
}

fn sentence(ends: &Ends, finding: &Finding) -> Vec<u8> {
    let Finding { code, message, rule, stamp, direction, scope, .. } = finding;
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
    as_json: bool,
    names: &'b HostNames,
    links: LiveLinker<Option<Ends>>,
    warnings: HopWarnings,
}

impl Printer<'_, '_> {
    fn print(&mut self, line: &Line) -> io::Result<()> {
        *match line.severity {
            Severity::Error => &mut self.counts.errors,
            Severity::Warning => &mut self.counts.warnings,
            Severity::Note => &mut self.counts.notes,
        } += 1;
        self.out.write_all(&line.bytes)
    }

    fn print_linked(&mut self) -> io::Result<()> {
        while let Some(Linked { payload: ends, trace, .. }) = self.links.linker.pop() {
            let Some((ends, trace)) = ends.zip(trace) else { continue };
            for warning in self.warnings.of(&trace, &ends, self.names) {
                self.print(&Line::of(&ends, &warning, self.as_json))?;
            }
        }
        Ok(())
    }
}

impl Consumer<Item> for Printer<'_, '_> {
    fn take(&mut self, mut items: Items<'_, Item>) -> io::Result<()> {
        items.try_for_each(|item| match item {
            Item::Line(line) => self.print(&line),
            Item::Sighted(sighting) => {
                self.links.linker.take(sighting, 0);
                self.print_linked()
            }
        })
    }

    fn pause(&mut self, pause: Pause) -> io::Result<()> {
        self.links.pause(pause);
        self.print_linked()?;
        self.out.flush()
    }
}
