//! One warning for each cause that cost a connection's streams much, with what to change.

use std::time::Duration;

use crate::delay::{Cause, Delay, Delays};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, PerDirection, Scope, StreamId};
use crate::tcp::Counts;
use crate::text::{self, counted, duration};

/// The least delay of one stream that is worth a warning.
fn threshold(cause: Cause) -> Option<Duration> {
    match cause {
        // Distance and bandwidth are no fault.
        Cause::Network => None,
        Cause::Server | Cause::Client | Cause::Handshake => Some(Duration::from_millis(500)),
        _ => Some(Duration::from_millis(100)),
    }
}

/// The streams that one cause delayed.
#[derive(Clone, Copy, Debug)]
struct Total {
    streams: u64,
    time: Duration,
    worst: Delay,
    worst_stream: StreamId,
}

/// A window that held a sender back.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub size: u64,
    pub is_connections: bool,
}

/// What the advice rests on.
pub(super) struct Circumstances {
    pub client: Direction,
    /// Between the peers' HTTP, which a relay can make longer than the transport's.
    pub round_trip: Duration,
    pub transport_round_trip: Duration,
    pub tcp: PerDirection<Counts>,
    pub windows: PerDirection<Option<Window>>,
    pub stream_limit: Option<u64>,
    /// The STREAM frames that had to be sent again. `None` on TCP.
    pub quic_resent: Option<PerDirection<u64>>,
}

/// By cause.
#[derive(Debug, Default)]
pub(super) struct Warnings(Vec<Total>);

impl Warnings {
    pub fn add(&mut self, stream: StreamId, delays: &Delays) {
        let is_long = |delay: &&Delay| threshold(delay.cause).is_some_and(|it| delay.most() >= it);
        for &delay in delays.causes.iter().filter(is_long) {
            let at = self.0.iter().position(|total| total.worst.cause == delay.cause);
            let at = at.unwrap_or_else(|| {
                let time = Duration::ZERO;
                self.0.push(Total { streams: 0, time, worst: delay, worst_stream: stream });
                self.0.len() - 1
            });
            let total = &mut self.0[at];
            (total.streams, total.time) =
                (total.streams + 1, total.time.saturating_add(delay.time));
            if delay.most() > total.worst.most() {
                (total.worst, total.worst_stream) = (delay, stream);
            }
        }
    }

    pub fn findings(&self, around: &Circumstances) -> Vec<Finding> {
        let finding = |&Total { streams, time, worst, worst_stream }: &Total| {
            let (cause, most) = (worst.cause.name(), duration(worst.most()));
            let cost = match (streams, worst.at_most) {
                (1, None) => format!("stream {worst_stream} lost {most} to {cause}"),
                (1, Some(_)) => format!("stream {worst_stream} lost up to {most} to {cause}"),
                (_, None) => format!(
                    "{streams} streams lost {} in all to {cause}, stream {worst_stream} {most}",
                    duration(time)
                ),
                (_, Some(_)) => format!("{streams} streams lost up to {most} each to {cause}"),
            };
            let message = format!("{cost}: {}", advice(&worst, around));
            let finding = Finding::new(Code::Delay, worst.longest.to, message);
            match worst.cause {
                Cause::Server | Cause::Client => finding.sent(worst.direction, Scope::Connection),
                Cause::Receiver | Cause::FlowControl => {
                    finding.sent(worst.direction.opposite(), Scope::Connection)
                }
                _ => finding,
            }
        };
        self.0.iter().map(finding).collect()
    }
}

fn advice(delay: &Delay, around: &Circumstances) -> String {
    let (sender, receiver) = match delay.direction == around.client {
        true => ("client", "server"),
        false => ("server", "client"),
    };
    match delay.cause {
        Cause::Loss => {
            let counts = around.tcp[delay.direction];
            let again = match around.quic_resent {
                Some(resent) => counted(resent[delay.direction], "frame"),
                None => {
                    counted(counts.retransmissions - counts.needless_retransmissions, "segment")
                }
            };
            format!(
                "the {sender} had to send {again} again; look for drops on the way to the {receiver}"
            )
        }
        Cause::Receiver if around.tcp[delay.direction.opposite()].zero_windows > 0 => {
            format!("the {receiver}'s TCP window fell to zero; it must read its socket sooner")
        }
        Cause::Receiver => {
            format!("the {receiver}'s TCP window was full; raise its receive buffer")
        }
        Cause::FlowControl => flow_advice(delay, around, receiver),
        Cause::Concurrency => match around.stream_limit {
            Some(limit) if around.quic_resent.is_some() => format!(
                "the server allows {} at once; raise initial_max_streams_bidi",
                counted(limit, "stream")
            ),
            Some(limit) => format!(
                "the server allows {} at once; raise SETTINGS_MAX_CONCURRENT_STREAMS, \
                 or open more connections",
                counted(limit, "stream")
            ),
            None => "responses come in the order of the requests; open more connections".to_owned(),
        },
        Cause::Qpack => format!(
            "the {sender}'s sections used table entries that came later; allow it fewer blocked streams"
        ),
        Cause::Handshake => "keep connections open, or open them ahead of need".to_owned(),
        Cause::Server | Cause::Client | Cause::Network => {
            format!("{}; look in the {sender}, or behind it", delay.cause.meaning())
        }
    }
}

fn flow_advice(delay: &Delay, around: &Circumstances, receiver: &str) -> String {
    let each = delay.time / delay.waits.max(1);
    let is_by_round_trips = delay.waits > 1 && each <= around.round_trip * 2;
    let Some(window) = around.windows[delay.direction].filter(|_| is_by_round_trips) else {
        return format!("the {receiver} was slow to give credit; it must read the content sooner");
    };
    let size = match window.size {
        size @ 1024.. => format!("{} KiB", (size + 512) / 1024),
        size => text::size(size),
    };
    // A window that is refilled in parts has several waits in one round trip.
    let each = each.max(around.transport_round_trip);
    let rate = text::size((window.size as f64 / each.as_secs_f64()) as u64);
    let (kind, change) = match window.is_connections {
        true if around.quic_resent.is_some() => ("connection", "raise initial_max_data"),
        false if around.quic_resent.is_some() => ("stream", "raise initial_max_stream_data"),
        true => ("connection", "send a larger WINDOW_UPDATE at the start"),
        false => ("stream", "raise SETTINGS_INITIAL_WINDOW_SIZE"),
    };
    format!(
        "the {size} {kind} window allows {rate}/s at a round trip of {}; the {receiver} should {change}",
        duration(each)
    )
}
