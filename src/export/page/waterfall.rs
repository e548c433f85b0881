//! A row for each stream, with its bar and what a click on it shows.

use std::time::Duration;

use super::gather::Stream;
use super::summary;
use crate::analysis::hosts::HostNames;
use crate::delay::Cause;
use crate::http::FieldSection;
use crate::limits;
use crate::present::{self, Certainty, RequestLine, Status, StatusClass, hops, hosts};
use crate::text::{self, counted, printable};
use crate::time::Timestamp;

/// A rectangle of a bar, in percent of its width.
pub struct Stretch {
    /// A cause's name, or `rest` for the whole stream beneath those.
    pub class: &'static str,
    pub x: f64,
    pub width: f64,
}

/// A header block.
pub struct Section {
    pub title: String,
    pub fields: Vec<[String; 2]>,
    pub caveat: Option<String>,
}

/// One stream.
pub struct Row {
    pub anchor: String,
    pub number: String,
    pub request: String,
    pub status: String,
    pub tone: &'static str,
    pub took: String,
    pub main_cause: String,
    /// On the scale of all streams, and on its own.
    pub bar: Vec<Stretch>,
    pub own_bar: Vec<Stretch>,
    pub facts: Vec<String>,
    pub delays: Vec<(Cause, String)>,
    pub sections: Vec<Section>,
}

/// All the rows, on one scale.
pub struct Waterfall {
    pub rows: Vec<Row>,
    pub span: String,
    /// Those that occur.
    pub causes: Vec<Cause>,
}

/// The class that gives a status its colour.
pub fn tone(class: StatusClass) -> &'static str {
    match class {
        StatusClass::GrpcOk | StatusClass::Success => "good",
        StatusClass::ClientError => "warning",
        StatusClass::ServerError | StatusClass::GrpcError | StatusClass::Reset => "error",
        StatusClass::Unknown | StatusClass::Awaited => "note",
    }
}

/// The time that a bar's width stands for.
#[derive(Clone, Copy)]
struct Scale {
    start: Timestamp,
    end: Timestamp,
}

impl Scale {
    /// A wait may begin before the request's first packet.
    fn of(stream: &Stream) -> Self {
        let (start, phases) = (stream.exchange.first.time, &stream.exchange.delays.phases);
        let own = Self { start, end: start.after(stream.span()) };
        phases
            .iter()
            .map(|it| Self { start: it.span.from.time, end: it.span.to.time })
            .fold(own, Self::and)
    }

    fn and(self, other: Self) -> Self {
        Self { start: self.start.min(other.start), end: self.end.max(other.end) }
    }

    fn span(self) -> Duration {
        self.end.since(self.start)
    }

    fn bar(self, stream: &Stream) -> Vec<Stretch> {
        /// What can still be seen.
        const THINNEST: f64 = 0.4;
        let percent =
            |time: Duration| 100.0 * time.as_secs_f64() / self.span().as_secs_f64().max(1e-9);
        let stretch = |class, start: Timestamp, length| Stretch {
            class,
            x: percent(start.since(self.start)),
            width: percent(length),
        };
        let mut whole = stretch("rest", stream.exchange.first.time, stream.span());
        whole.width = whole.width.max(THINNEST);
        whole.x = whole.x.min(100.0 - THINNEST);
        let phases = stream.exchange.delays.phases.iter();
        let phases = phases.map(|it| stretch(it.cause.name(), it.span.from.time, it.span.length()));
        [whole].into_iter().chain(phases.filter(|it| it.width >= THINNEST / 8.0)).collect()
    }
}

fn shown(bytes: &[u8]) -> String {
    let (start, rest) = bytes.split_at(bytes.len().min(limits::PAGE_VALUE_BYTES));
    let more =
        (!rest.is_empty()).then(|| format!("… ({} more)", counted(rest.len() as u64, "byte")));
    printable(start).into_owned() + &more.unwrap_or_default()
}

impl Section {
    fn of(section: &FieldSection) -> Self {
        let list = &section.list;
        let field = |index: usize| {
            let known =
                if section.is_assumed(index) { Certainty::Assumed } else { Certainty::Captured };
            let marked = |captured: Option<&[u8]>, guess: Option<&[u8]>| match (captured, guess) {
                (Some(bytes), _) => known.mark(shown(bytes)).into_owned(),
                (_, Some(guess)) => Certainty::Guessed.mark(shown(guess)).into_owned(),
                _ => Certainty::Unknown.mark("").into_owned(),
            };
            let (field, name) = (&list.fields[index], section.guess(index).map(str::as_bytes));
            [marked(list.name(field), name), marked(list.value(field), None)]
        };
        let more = list.fields.len().saturating_sub(limits::PAGE_FIELDS) as u64;
        let cut = (more > 0)
            .then(|| format!("The page has no room for {}.", counted(more, "more field")));
        Self {
            title: format!(
                "{}, packet {}",
                present::section_title(section.kind),
                section.envelope.last.packet
            ),
            fields: (0..list.fields.len().min(limits::PAGE_FIELDS)).map(field).collect(),
            caveat: cut.or_else(|| section.reason()),
        }
    }
}

fn facts(stream: &Stream, names: &HostNames) -> Vec<String> {
    let Stream { ends, exchange, trace } = stream;
    let [sent, received] = [exchange.client, exchange.client.opposite()]
        .map(|way| text::size(exchange.messages[way].data_bytes));
    let mut facts = vec![format!(
        "{} · {} · {} · began {} UTC in packet {} · {sent} sent, {received} received",
        text::truncate(&RequestLine::of(exchange).authority.text(), 120),
        hosts::call_hosts(ends, exchange, names),
        present::version_title(exchange.version),
        exchange.first.time.time_of_day(),
        exchange.first.packet,
    )];
    facts.extend(
        stream
            .is_unsuccessful()
            .then(|| format!("What went wrong: {}.", summary::mishap(stream, names))),
    );
    if let Some(hop) = trace.as_ref().and_then(|trace| trace.hop.as_ref()) {
        let dropped = hops::dropped(hop)
            .map(|names| format!(" The proxy dropped {names}."))
            .unwrap_or_default();
        facts.push(format!(
            "Passed on from {} ({}).{dropped}",
            hops::stream_name(&hop.cause),
            hops::evidence(hop)
        ));
    }
    facts
}

impl Row {
    fn of(stream: &Stream, scale: Scale, names: &HostNames) -> Self {
        let (exchange, status) = (&stream.exchange, Status::of(&stream.exchange));
        let delay = |delay: &crate::delay::Delay| {
            let (from, to) = (delay.longest.from.packet, delay.longest.to.packet);
            let text = format!(
                "{}: {} (packets {from} to {to})",
                present::delay_label(delay),
                delay.cause.meaning()
            );
            (delay.cause, text)
        };
        Self {
            anchor: stream.anchor(),
            number: format!("{}/{}", stream.ends.id, exchange.id),
            request: summary::request(stream),
            status: text::truncate(&status.brief(), 40).into_owned(),
            tone: tone(status.class()),
            took: exchange.duration().map_or("-".to_owned(), text::duration),
            main_cause: present::main_delay(exchange).map(present::delay_label).unwrap_or_default(),
            bar: scale.bar(stream),
            own_bar: Scale::of(stream).bar(stream),
            facts: facts(stream, names),
            delays: exchange.delays.causes.iter().map(delay).collect(),
            sections: exchange.sections.iter().map(Section::of).collect(),
        }
    }
}

impl Waterfall {
    pub fn new(kept: &[Stream], names: &HostNames) -> Option<Self> {
        let scale = kept.iter().map(Scale::of).reduce(Scale::and)?;
        let rows: Vec<_> = kept.iter().map(|stream| Row::of(stream, scale, names)).collect();
        let occurs =
            |cause: &Cause| rows.iter().flat_map(|row| &row.delays).any(|it| it.0 == *cause);
        let causes = Cause::ALL.into_iter().filter(occurs).collect();
        Some(Self { rows, span: text::duration(scale.span()), causes })
    }
}
