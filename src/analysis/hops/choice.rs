//! Which of the requests that were open at the time is the cause of another, if exactly one fits.

use std::time::Duration;

use super::addresses::Sender;
use super::ids;
use super::sighting::{Reply, Request};

/// The evidence of a link that no id supports.
pub(super) const SAME_REQUEST: &str = "same_request";
/// A proxy passes a response on within this time, or within a tenth of the wait for it.
const PROMPTLY: Duration = Duration::from_millis(5);
/// For so long a proxy may still pass on a request that was reset, or whose connection was closed.
const UNAWARE: Duration = Duration::from_millis(50);

const GATEWAY_TIMEOUT: u16 = 504;

/// Whether they carry an id of the same name. If they share no id, they are different requests.
pub(super) fn have_like_ids(a: &Request, b: &Request) -> bool {
    a.ids.iter().any(|id| b.ids.iter().any(|other| other.field == id.field))
}

/// An exchange, as far as it is known.
#[derive(Clone, Copy)]
pub(super) struct Seen<'a> {
    pub request: &'a Request,
    /// `None` while it is open.
    pub reply: Option<&'a Reply>,
}

/// A request that was open when the effect began.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub number: u64,
    pub seen: Seen<'a>,
    pub sender: Sender,
    /// The numbers of its own candidates.
    pub candidates: &'a [u64],
}

/// The one candidate that fits, and why.
pub(super) struct Choice {
    pub number: u64,
    pub sender: Sender,
    pub evidence: &'static str,
}

fn resembles(a: &Request, b: &Request) -> bool {
    a.target.zip(b.target).is_some_and(|(a, b)| a.tail == b.tail)
}

/// Whether the cause's response has the effect's status and size, and follows it closely.
fn mirrors(cause: &Reply, effect: &Reply, request: &Request) -> bool {
    let is_prompt = cause.head.zip(effect.head).is_some_and(|(outer, inner)| {
        outer.time.since(inner.time)
            <= PROMPTLY.max(inner.time.since(request.stream.first.time) / 10)
    });
    is_prompt
        && cause.relays(effect)
        && cause.response_bytes.is_some()
        && cause.response_bytes == effect.response_bytes
}

impl Candidate<'_> {
    /// Whether nothing rules it out.
    fn may_fit(&self, request: &Request, reply: &Reply, has_id: bool) -> bool {
        let Some(own) = self.seen.reply else { return true };
        let over = own.end.or(own.broken_at.map(|time| time.after(UNAWARE)).filter(|_| !has_id));
        if over.is_some_and(|end| end < request.stream.first.time) {
            return false;
        }
        if has_id && self.sender == Sender::Shown {
            return true;
        }
        let answered_first =
            own.head.zip(reply.head).is_some_and(|(own, effect)| own.time < effect.time);
        let differs = own.request_bytes.zip(reply.request_bytes).is_some_and(|(a, b)| a != b);
        (!answered_first || own.went_wrong()) && (has_id || !differs)
    }

    /// Whether enough speaks for it. The less the addresses tell, the more the messages must.
    fn is_supported(&self, request: &Request, reply: &Reply, has_id: bool) -> bool {
        let own = self.seen.reply;
        let is_mirrored = own.is_some_and(|own| mirrors(own, reply, request));
        match self.sender {
            _ if !has_id && self.seen.request.target.is_none() => false,
            Sender::Shown => true,
            _ if has_id => resembles(self.seen.request, request) || is_mirrored,
            Sender::Untold => own.is_some_and(|own| {
                let is_answered = own.head.is_some();
                let gave_up = own.status == Some(GATEWAY_TIMEOUT);
                own.relays(reply) || is_answered && reply.went_wrong() || gave_up
            }),
            Sender::Elsewhere => {
                is_mirrored && self.seen.request.stream.client.ip() != request.stream.server.ip()
            }
        }
    }
}

/// Keeps those that pass the test, if any does.
fn prefer(candidates: &mut Vec<Candidate<'_>>, test: impl Fn(&Candidate<'_>) -> bool) {
    if candidates.iter().any(&test) {
        candidates.retain(test);
    }
}

/// The candidates either all share an id with the request, or none does.
pub(super) fn choose(
    request: &Request,
    reply: &Reply,
    mut candidates: Vec<Candidate<'_>>,
) -> Option<Choice> {
    let shared = |it: &Candidate<'_>| ids::shared(&request.ids, &it.seen.request.ids).count();
    let has_id = candidates.iter().any(|it| shared(it) > 0);
    candidates.retain(|it| it.may_fit(request, reply, has_id));
    // A span's id tells more than the trace's alone.
    let most = candidates.iter().map(shared).max()?;
    candidates.retain(|it| shared(it) == most);
    // A proxy that makes up an id often puts it into its response too.
    let echoed = |it: &Candidate<'_>| {
        let (sent, answered) = (&reply.request_fields, &it.seen.reply?.response_fields);
        let mut ids = ids::shared(sent.as_ref()?.ids(), answered.as_ref()?.ids());
        ids.next().map(|id| id.field).filter(|_| !has_id)
    };
    prefer(&mut candidates, |it| echoed(it).is_some());
    prefer(&mut candidates, |it| it.sender == Sender::Shown);
    let may_resemble = |it: &Candidate<'_>| {
        it.seen.request.target.is_none() || resembles(it.seen.request, request)
    };
    prefer(&mut candidates, may_resemble);
    // In a chain of proxies every earlier hop fits too. The innermost passed the response on.
    let innermost = *candidates.iter().max_by_key(|it| it.number)?;
    let is_outer = |it: &Candidate<'_>| innermost.candidates.contains(&it.number);
    let is_chain = candidates.iter().filter(|it| !is_outer(it)).count() == 1
        && resembles(innermost.seen.request, request)
        && innermost.seen.reply.is_some_and(|own| {
            own.relays(reply) || own.head.is_some() && own.has_failed && reply.went_wrong()
        });
    let id = ids::shared(&request.ids, &innermost.seen.request.ids).next().map(|id| id.field);
    let id = id.or(echoed(&innermost));
    ((candidates.len() == 1 || is_chain) && innermost.is_supported(request, reply, id.is_some()))
        .then(|| Choice {
            number: innermost.number,
            sender: innermost.sender,
            evidence: id.unwrap_or(SAME_REQUEST),
        })
}
