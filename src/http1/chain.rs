//! Tests a guess at where a message starts: the lengths must lead from each head to the next.
//!
//! A response to an unknown request may answer a HEAD, and then its declared content was not sent.
//! Where a status line follows such a head, both readings are followed to the end of the bytes.

use super::head::{Framing, Head, Intent};
use super::parser::{Parser, Token};
use super::syntax::{self, Scan};
use crate::flow::{Backlog, Chunk, Role, Stamp};
use crate::limits;

/// Heads that each begin a segment, which content is unlikely to imitate.
const CONVINCING_HEADS: usize = 3;

/// How a chain of messages meets the end of the bytes, the best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// A message ends with them.
    Exact,
    /// They end inside a message.
    #[default]
    Open,
    /// Before that, something is not what the lengths say that it must be.
    Broken,
}

/// The offset after a head from which on the bytes have two readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undecided {
    /// Further responses, or content whose end is lost: the sender's next bytes will tell.
    ForNow(u64),
    ForGood(u64),
}

/// What is known of the sender where the bytes stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tail {
    /// A gap or a limit broke them off, or more are to come.
    Open,
    /// The peer has begun to send. A gap that hides the rest of the turn would show only later.
    Paused,
    /// The sender stopped there.
    Ended,
}

/// The messages that follow from a guess.
#[derive(Clone, Debug, Default)]
pub struct Chain {
    pub fit: Fit,
    /// Where each head starts.
    pub heads: Vec<u64>,
    /// Requests and final responses.
    pub messages: i64,
    /// The length of the first head, if it is whole.
    pub first_head: Option<usize>,
    /// Pieces of content: chunks, in the chunked coding.
    pub pieces: usize,
    /// Where a head ends whose declared content was not sent, as in the response to a HEAD.
    pub without_content: Vec<u64>,
    /// Where two readings part, neither of which is ruled out.
    pub undecided: Option<Undecided>,
    /// What is taken for content may as well be further messages.
    pub may_hide_heads: bool,
    /// Bytes that had to be read, as opposed to passed over.
    pub cost: usize,
}

/// What is known of the messages of a chain beforehand.
#[derive(Clone, Copy, Debug)]
pub struct Premise {
    pub sender: Role,
    /// A response may answer a HEAD.
    pub may_answer_head: bool,
    /// The chain starts after a head whose content may not have been sent.
    pub starts_in_doubt: bool,
    pub tail: Tail,
}

/// Whether the content that `parser` expects would end where a message can start.
enum Content {
    Fits,
    Misfits,
    Unseen,
}

fn try_content(parser: &Parser, bytes: &[u8], sender: Role) -> Content {
    // Any token is a method, so a length that ends within one, or in other text, would fit too.
    let is_as_likely =
        |rest| syntax::may_start_usual_method(rest) || !syntax::may_start_usual_method(bytes);
    match parser.content_due().map(|due| bytes.get(usize::try_from(due).ok()?..)) {
        // A start line is no chunk size.
        _ if parser.is_chunked() => Content::Misfits,
        Some(Some([])) => Content::Fits,
        Some(Some(rest)) if syntax::may_start_head(rest, sender) && is_as_likely(rest) => {
            Content::Fits
        }
        Some(Some(_)) => Content::Misfits,
        Some(None) | None => Content::Unseen,
    }
}

/// How many of the heads begin a segment or a record.
pub fn segment_starts(heads: &[u64], held: &Backlog) -> usize {
    heads.iter().filter(|&&head| held.is_chunk_boundary((head - held.offset()) as usize)).count()
}

/// A reading that is still to be followed, from the place of `parser`.
struct Reading<'a> {
    parser: Parser,
    rest: Chunk<'a>,
    is_in_doubt: bool,
    chain: Chain,
    unseen: Vec<Unseen>,
}

/// Doubtful content that would run past the bytes, and the size of the chain in front of it.
#[derive(Clone, Copy)]
struct Unseen {
    offset: u64,
    heads: usize,
    messages: i64,
}

/// The search through the readings of the bytes held.
struct Search<'a> {
    held: &'a Backlog,
    premise: Premise,
    pending: Vec<Reading<'a>>,
    forks: usize,
}

impl<'a> Search<'a> {
    /// Takes doubtful content as sent if its length leads to a start line, and leaves the other
    /// reading for later: a length can do that by chance.
    fn follow(&mut self, reading: Reading<'a>) -> Chain {
        let Reading { mut parser, mut rest, mut is_in_doubt, mut chain, mut unseen } = reading;
        let premise = self.premise;
        chain.fit = loop {
            if is_in_doubt && rest.bytes.is_empty() && premise.tail != Tail::Open {
                // As the answer to a HEAD, it ends the turn.
                break Fit::Exact;
            }
            if std::mem::take(&mut is_in_doubt)
                && matches!(syntax::start_line(rest.bytes), Scan::Yes(line) if line.sender() == premise.sender)
            {
                let (offset, heads, messages) = (rest.offset, chain.heads.len(), chain.messages);
                let content = try_content(&parser, rest.bytes, premise.sender);
                if matches!(content, Content::Unseen) {
                    unseen.push(Unseen { offset, heads, messages });
                }
                if matches!(content, Content::Fits) {
                    self.fork(rest, &chain, &unseen);
                } else {
                    chain.without_content.push(offset);
                    parser.begin(Framing::NONE);
                }
            }
            let before = rest.bytes.len();
            let token = parser.next(&mut rest);
            chain.cost += before - rest.bytes.len();
            match token {
                Some(Token::Head(text)) => {
                    let Some(head) = chain.add(&text.bytes, text.offset, premise) else {
                        break Fit::Broken;
                    };
                    chain.first_head.get_or_insert(text.bytes.len());
                    let framing = head.framing_after(None);
                    is_in_doubt = matches!(head.intent, Intent::Response { .. })
                        && framing != Framing::NONE
                        && (framing != Framing::UntilClose || head.is_bare)
                        && premise.may_answer_head;
                    parser.begin(framing);
                }
                Some(Token::Content(content)) => {
                    chain.cost -= content.bytes.len();
                    chain.pieces += 1;
                }
                Some(Token::Trailers(text)) => {
                    if !syntax::field_lines(&text.bytes, 0).all(|line| line.has_valid_name()) {
                        break Fit::Broken;
                    }
                }
                Some(Token::End) => {}
                Some(
                    Token::NoHead(_)
                    | Token::BadChunk(_)
                    | Token::LongLine { .. }
                    | Token::TooLarge(_),
                ) => {
                    break Fit::Broken;
                }
                None if parser.is_between_messages() => break Fit::Exact,
                None => break chain.add_unfinished(parser, premise),
            }
        };
        unseen.iter().rev().for_each(|&content| self.weigh(&mut chain, content));
        chain
    }

    /// Notes the reading in which `rest` begins with a head.
    fn fork(&mut self, rest: Chunk<'a>, chain: &Chain, unseen: &[Unseen]) {
        let is_likely = match self.premise.sender {
            Role::Client => syntax::may_start_usual_method(rest.bytes),
            Role::Server => self.premise.may_answer_head,
        };
        if is_likely && self.forks < limits::HTTP1_READINGS {
            self.forks += 1;
            let mut chain = Chain { cost: 0, ..chain.clone() };
            chain.without_content.push(rest.offset);
            let (parser, unseen) = (Parser::default(), unseen.to_vec());
            self.pending.push(Reading { parser, rest, is_in_doubt: false, chain, unseen });
        }
    }

    /// The heads that were read in the place of unseen content may as well be its start.
    fn weigh(&self, chain: &mut Chain, content: Unseen) {
        let Premise { sender, may_answer_head, tail, .. } = self.premise;
        let is_convincing = !may_answer_head
            || segment_starts(&chain.heads[content.heads..], self.held) >= CONVINCING_HEADS;
        match (chain.fit, tail) {
            (Fit::Exact | Fit::Open, _) if is_convincing => {}
            (Fit::Exact, Tail::Paused) if sender == Role::Server => {
                chain.undecided = Some(Undecided::ForNow(content.offset));
            }
            (Fit::Exact, Tail::Paused | Tail::Ended) => {}
            _ => {
                chain.may_hide_heads |= chain.fit != Fit::Broken;
                chain.heads.truncate(content.heads);
                chain.without_content.retain(|&offset| offset < content.offset);
                (chain.fit, chain.messages, chain.undecided) = (Fit::Open, content.messages, None);
            }
        }
    }
}

impl Chain {
    /// Reads on from the place of `parser`, which is at index `at` of the bytes.
    pub fn follow(parser: Parser, held: &Backlog, at: usize, premise: Premise) -> Self {
        let all = Chunk { bytes: held.bytes(), offset: held.offset(), stamp: Stamp::default() };
        let mut search = Search { held, premise, pending: Vec::new(), forks: 0 };
        let first = search.follow(Reading {
            parser,
            rest: all.skip(at),
            is_in_doubt: premise.starts_in_doubt,
            chain: Self::default(),
            unseen: Vec::new(),
        });
        if search.pending.is_empty() {
            return first;
        }
        let mut chains = vec![first];
        while let Some(reading) = search.pending.pop() {
            chains.push(search.follow(reading));
        }
        let cost = chains.iter().map(|chain| chain.cost).sum();
        Self { cost, ..Self::choose(chains) }
    }

    /// Of those that fit best, the one that has no head which another lacks. There is at least one chain.
    fn choose(mut chains: Vec<Self>) -> Self {
        let best = chains.iter().map(|chain| chain.fit).min();
        chains.retain(|chain| Some(chain.fit) == best);
        let is_safe = |chain: &Self| {
            let is_in =
                |other: &Self| chain.heads.iter().all(|it| other.heads.binary_search(it).is_ok());
            chain.fit == Fit::Broken || chains.iter().all(is_in)
        };
        if let Some(safe) = chains.iter().position(is_safe) {
            return chains.swap_remove(safe);
        }
        let is_disputed = |offset: &&u64| {
            chains.iter().any(|chain| chain.without_content.binary_search(offset).is_err())
        };
        let parting =
            chains.iter().flat_map(|chain| &chain.without_content).filter(is_disputed).min();
        let undecided = parting.copied().map(Undecided::ForGood);
        Self { undecided, may_hide_heads: true, ..chains.swap_remove(0) }
    }

    fn add<'a>(&mut self, bytes: &'a [u8], offset: u64, premise: Premise) -> Option<Head<'a>> {
        let head = Head::parse(bytes).filter(|head| {
            head.start.sender() == premise.sender
                && !head.has_bad_line
                && head.framing != Framing::Invalid
        })?;
        self.heads.push(offset);
        self.messages += i64::from(head.intent != Intent::Interim);
        Some(head)
    }

    fn add_unfinished(&mut self, mut parser: Parser, premise: Premise) -> Fit {
        let Some(text) = parser.abandon().filter(|cut| cut.is_head).map(|cut| cut.text) else {
            return Fit::Open;
        };
        let is_possible = match syntax::start_line(&text.bytes) {
            Scan::Yes(_) => self.add(&text.bytes, text.offset, premise).is_some(),
            _ => syntax::may_start_head(&text.bytes, premise.sender),
        };
        if is_possible { Fit::Open } else { Fit::Broken }
    }
}
