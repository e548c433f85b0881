//! The page's plain words.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::gather::{Gathered, Remark, Stream, kind_of};
use crate::analysis::hosts::HostNames;
use crate::engine::{Options, Tally};
use crate::flow::{Role, Stamp};
use crate::http::FailureCause;
use crate::present::hosts::address_name;
use crate::present::{RequestLine, Status, delay_time, hops, main_delay};
use crate::redact::{Echoes, Level, Policy, Redactor};
use crate::text::{self, counted, excerpt, grouped};

/// Kinds of failure, causes of delay and credentials that the summary names.
const NAMED: usize = 6;

/// Something that the page says, and the stream that shows it.
pub struct Sentence {
    pub text: String,
    pub anchor: Option<String>,
    pub is_warning: bool,
}

impl Sentence {
    fn new(text: String) -> Self {
        Self { text, anchor: None, is_warning: false }
    }
}

/// `GET /path`.
pub fn request(stream: &Stream) -> String {
    let RequestLine { method, path, .. } = RequestLine::of(&stream.exchange);
    format!("{} {}", text::truncate(&method.text(), 16), text::truncate(&path.text(), 160))
}

/// What went wrong with an unsuccessful stream, as a clause.
pub fn mishap(stream: &Stream, names: &HostNames) -> String {
    let Stream { ends, exchange, trace } = stream;
    let (status, failure) = (Status::of(exchange), exchange.failure());
    let peer = match failure.map_or(Role::Server, |it| ends.role(it.sender)) {
        Role::Server => format!("the server {}", address_name(ends.address(Role::Server), names)),
        Role::Client => "the client".to_owned(),
    };
    let stage = match exchange.message(Role::Server).head {
        Some(_) => "before the response was whole,",
        None => "with no response,",
    };
    let deed = match failure.map(|it| it.cause) {
        None | Some(FailureCause::Status) => format!("answered {status}"),
        Some(FailureCause::GrpcStatus) => format!("ended the call with {}", status.brief()),
        Some(FailureCause::NoGrpcStatus) => "ended the call without a gRPC status".to_owned(),
        Some(FailureCause::Truncated) => "sent less content than it declared".to_owned(),
        Some(FailureCause::Deadline) => {
            "cancelled the call (inferred: its grpc-timeout ran out)".to_owned()
        }
        Some(FailureCause::WebSocketClosed) => {
            format!("ended the WebSocket abnormally ({status})")
        }
        Some(FailureCause::Cancel) => "cancelled the request".to_owned(),
        Some(FailureCause::Reset) => format!("reset the stream ({status})"),
        Some(FailureCause::Refused) => "refused the request, and did not process it".to_owned(),
        Some(FailureCause::ConnectionClosed) if failure.is_some_and(|it| it.is_inferred) => {
            format!("seems to have closed the connection {stage}")
        }
        Some(FailureCause::ConnectionClosed) => format!("closed the connection {stage}"),
        Some(FailureCause::ConnectionReset) => format!("reset the connection {stage}"),
    };
    let mut text = format!("{peer} {deed}");
    text.extend(exchange.grpc_message().map(|message| format!(" “{}”", excerpt(&message))));
    text.extend(failure.map(|it| {
        let (start, Stamp { packet, time }) = (exchange.first.time, it.stamp);
        match time < start {
            true => format!(
                " {} before the request, in packet {packet}",
                text::duration(start.since(time))
            ),
            false => format!(" after {}, in packet {packet}", text::duration(time.since(start))),
        }
    }));
    if let Some(error) = trace.as_ref().and_then(|trace| trace.error.as_ref()) {
        let origin = hops::error_origin(error, ends.address(Role::Server), names);
        text += &format!(". Inferred from {}: {origin}", hops::stream_name(&error.attempt));
    }
    text
}

fn overview(gathered: &Gathered<'_>, options: &Options) -> String {
    let totals = &gathered.totals;
    let subject = if options.filter.is_some() { "A filter selected" } else { "The capture holds" };
    let mut text = format!("{subject} {}", counted(totals.streams, "request"));
    let Some((first, last)) = totals.period else { return text + "." };
    let day = first.to_string();
    let day = day.split('T').next().unwrap_or_default();
    text += &format!(
        ", over {} from {day} {} UTC. ",
        text::duration(last.since(first)),
        first.time_of_day()
    );
    text += &match totals.failed {
        0 => "No failure was captured".to_owned(),
        failed => format!("{} failed", grouped(failed)),
    };
    if totals.refused > 0 {
        text += &format!("; {} got a 4xx status", grouped(totals.refused));
    }
    text + "."
}

fn failures(kept: &[Stream], gathered: &Gathered<'_>, names: &HostNames) -> Vec<Sentence> {
    let mut examples = BTreeMap::new();
    for stream in kept.iter().filter(|stream| stream.is_unsuccessful()) {
        examples.entry(kind_of(stream)).or_insert(stream);
    }
    let count = |kind| gathered.totals.kinds.get(&kind).copied().unwrap_or(1);
    let mut kinds: Vec<_> =
        examples.into_iter().map(|(kind, stream)| (count(kind), stream)).collect();
    kinds.sort_by_key(|&(count, it)| (!it.exchange.has_failed(), Reverse(count), it.place()));
    let tell = |&(count, stream): &(u64, &Stream)| {
        let mut text = format!("{}: {}.", request(stream), mishap(stream, names));
        if count > 1 {
            text += &format!(" {} ended the same way.", counted(count - 1, "more request"));
        }
        Sentence { text, anchor: Some(stream.anchor()), is_warning: stream.exchange.has_failed() }
    };
    let mut sentences: Vec<_> = kinds.iter().take(NAMED).map(tell).collect();
    let told: u64 = kinds.iter().take(NAMED).map(|&(count, _)| count).sum();
    let rest = (gathered.totals.failed + gathered.totals.refused).saturating_sub(told);
    sentences.extend((rest > 0).then(|| {
        Sentence::new(format!("{} went wrong in other ways.", counted(rest, "more request")))
    }));
    sentences
}

fn slowest(kept: &[Stream]) -> Option<Sentence> {
    let timed = kept.iter().filter_map(|stream| Some((stream.exchange.duration()?, stream)));
    let (took, stream) = timed.max_by_key(|&(took, _)| took)?;
    let mut text = format!("The slowest was {}, at {}.", request(stream), text::duration(took));
    text.extend(
        main_delay(&stream.exchange)
            .map(|delay| format!(" For {}, {}.", delay_time(delay), delay.cause.meaning())),
    );
    Some(Sentence { anchor: Some(stream.anchor()), ..Sentence::new(text) })
}

fn causes(gathered: &Gathered<'_>) -> Option<Sentence> {
    let mut causes: Vec<_> =
        gathered.totals.causes.iter().filter(|(_, time)| !time.is_zero()).collect();
    causes.sort_by_key(|&(_, time)| Reverse(time));
    let causes: Vec<_> = (causes.iter().take(NAMED))
        .map(|&(cause, &time)| format!("{} {}", cause.name(), text::duration(time)))
        .collect();
    let text = format!(
        "Waiting, summed over the requests and inferred from the packets: {}.",
        causes.join(", ")
    );
    (!causes.is_empty()).then(|| Sentence::new(text))
}

/// What the capture could not show.
fn shortcomings(tally: &Tally) -> Vec<Sentence> {
    let damage = [
        (tally.late_starts, "late start"),
        (tally.gaps, "gap"),
        (tally.unknown_fields, "unknown field"),
    ];
    let damage: Vec<_> = damage
        .into_iter()
        .filter(|it| it.0 > 0)
        .map(|(count, noun)| counted(count, noun))
        .collect();
    let damage = (!damage.is_empty()).then(|| {
        format!(
            "The capture as a whole has {}. Here, {}.",
            damage.join(", "),
            crate::present::LEGEND
        )
    });
    let tls = (tally.tls.iter())
        .map(|(trouble, cases)| format!("{}: {trouble}.", counted(cases.count, "TLS connection")));
    let cut = (!tally.warnings.is_empty())
        .then(|| "Part of the capture file could not be read.".to_owned());
    damage.into_iter().chain(tls).chain(cut).map(Sentence::new).collect()
}

pub fn sentences(
    kept: &[Stream],
    gathered: &Gathered<'_>,
    tally: &Tally,
    options: &Options,
) -> Vec<Sentence> {
    let mut all = vec![Sentence::new(overview(gathered, options))];
    all.extend(failures(kept, gathered, &options.hosts));
    all.extend(slowest(kept).into_iter().chain(causes(gathered)).chain(shortcomings(tally)));
    all
}

pub fn left_out(kept: &[Stream], gathered: &Gathered<'_>) -> Option<String> {
    let totals = &gathered.totals;
    let failed = kept.iter().filter(|stream| stream.exchange.has_failed()).count() as u64;
    (totals.streams > kept.len() as u64).then(|| {
        format!(
            "The page has room for {} of the {} streams, and keeps the failed ({} of {}) and the slowest. \
             Its summary counts them all.",
            grouped(kept.len() as u64),
            grouped(totals.streams),
            grouped(failed),
            grouped(totals.failed),
        )
    })
}

/// The fields that `--redact` would change, and `findings` if it would change one of those.
fn credentials(kept: &[Stream], gathered: &Gathered<'_>) -> BTreeSet<String> {
    let (mut redactor, mut echoes) =
        (Redactor::new(&Policy::new(Level::Credentials)), Echoes::default());
    let mut names = BTreeSet::new();
    for section in kept.iter().flat_map(|stream| &stream.exchange.sections) {
        let (list, copy) = (&section.list, &redactor.section(section, &mut echoes).list);
        for (field, copied) in list.fields.iter().zip(&copy.fields) {
            if list.value(field) != copy.value(copied) && names.len() <= NAMED {
                names
                    .insert(list.name(field).map_or("a field of unknown name".to_owned(), excerpt));
            }
        }
    }
    let mut reasons = kept.iter().filter_map(|stream| stream.exchange.grpc_message());
    if reasons.any(|reason| redactor.text(&reason, &mut echoes) != *reason) {
        names.insert("grpc-message".to_owned());
    }
    // Only what is shown counts, so a word in front of our own cut is judged as it stands.
    let remarks = gathered.remarks.values().flat_map(|remarks| &remarks.first);
    let mut shown = remarks.map(|remark| remark.message.replace('…', " "));
    if shown.any(|message| redactor.message(&message, &mut echoes) != message) {
        names.insert("the findings".to_owned());
    }
    names
}

pub fn privacy(kept: &[Stream], gathered: &Gathered<'_>, options: &Options) -> Sentence {
    if let Some(policy) = &options.redaction {
        let mut text = match policy.level {
            Level::Credentials => {
                "Redacted: what is named or shaped like a credential is replaced by a placeholder."
            }
            Level::Strict => {
                "Strictly redacted: all but a few harmless values are replaced by placeholders."
            }
        }
        .to_owned();
        if !policy.keep.is_empty() {
            text += &format!(
                " Left as captured: {}.",
                text::printable(policy.keep.join(", ").as_bytes())
            );
        }
        return Sentence::new(text);
    }
    let names: Vec<_> = credentials(kept, gathered).into_iter().collect();
    if names.is_empty() {
        return Sentence::new(
            "Not redacted. No credential was recognised, but headers are as captured.".to_owned(),
        );
    }
    let more = if names.len() > NAMED { " and more" } else { "" };
    let names = names[..names.len().min(NAMED)].join(", ");
    let text = format!(
        "This page may hold credentials, in {names}{more}. Export it with --redact before you share it."
    );
    Sentence { is_warning: true, ..Sentence::new(text) }
}

/// One row of the table of findings.
pub struct FindingRow {
    pub severity: &'static str,
    pub code: &'static str,
    pub place: String,
    pub anchor: Option<String>,
    pub message: String,
}

pub fn findings(kept: &[Stream], gathered: &Gathered<'_>) -> Vec<FindingRow> {
    let row = |remark: &Remark| {
        let mut place = format!("packet {}, connection {}", remark.packet, remark.connection);
        place.extend(remark.stream.map(|id| format!(", stream {id}")));
        place.extend(remark.sender.map(|sender| format!(", {}", sender.name())));
        let is_its =
            |it: &&Stream| (it.ends.id, Some(it.exchange.id)) == (remark.connection, remark.stream);
        let rule = remark.rule.map(|rule| format!(" ({rule})")).unwrap_or_default();
        FindingRow {
            severity: remark.severity.name(),
            code: remark.code,
            place,
            anchor: kept.iter().find(is_its).map(Stream::anchor),
            message: format!("{}{rule}", remark.message),
        }
    };
    let mut rows = Vec::new();
    for (&(Reverse(severity), code), remarks) in &gathered.remarks {
        rows.extend(remarks.first.iter().map(row));
        let more = remarks.count - remarks.first.len() as u64;
        if more > 0 {
            let message =
                format!("and {} more of this kind, which `h2scope check` lists", grouped(more));
            rows.push(FindingRow {
                severity: severity.name(),
                code,
                place: String::new(),
                anchor: None,
                message,
            });
        }
    }
    rows
}
