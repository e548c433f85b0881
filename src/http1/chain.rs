//! Tests a guess at where a message starts: the lengths must lead from each head to the next.

use super::head::{Framing, Head, Intent};
use super::parser::{Parser, Token};
use super::syntax::{self, Scan};
use crate::flow::{Chunk, Role};

/// Heads in a row that content is unlikely to imitate.
const CONVINCING_HEADS: usize = 3;

/// How a chain of messages meets the end of the bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fit {
    /// A message ends with them.
    Exact,
    /// They end inside a message.
    #[default]
    Open,
    /// Before that, something is not what the lengths say that it must be.
    Broken,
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
    /// The sender stopped where the bytes do; no gap or limit broke them off.
    pub ends_turn: bool,
}

/// Whether the content that `parser` expects would end where a message can start.
enum Content {
    Fits,
    Misfits,
    Unseen,
}

fn try_content(parser: &Parser, bytes: &[u8], sender: Role) -> Content {
    match parser.content_due().map(|due| bytes.get(usize::try_from(due).ok()?..)) {
        // A start line is no chunk size.
        _ if parser.is_chunked() => Content::Misfits,
        Some(Some(rest)) if rest.is_empty() || syntax::may_start_head(rest, sender) => {
            Content::Fits
        }
        Some(Some(_)) => Content::Misfits,
        Some(None) | None => Content::Unseen,
    }
}

impl Chain {
    /// Reads on from the place of `parser`.
    pub fn follow(parser: Parser, rest: Chunk<'_>, premise: Premise) -> Self {
        let chain = Self::follow_once(parser.clone(), rest, premise, true);
        if chain.fit == Fit::Exact || !premise.may_answer_head {
            return chain;
        }
        // A declared length can lead to a start line by chance.
        let other = Self::follow_once(parser, rest, premise, false);
        let cost = chain.cost + other.cost;
        let is_better = other.fit != Fit::Broken
            && (chain.fit == Fit::Broken || other.heads.len() > chain.heads.len());
        Self { cost, ..if is_better { other } else { chain } }
    }

    /// With `trusts_fit`, doubtful content counts as sent if its length leads to a start line.
    fn follow_once(
        mut parser: Parser,
        mut rest: Chunk<'_>,
        premise: Premise,
        trusts_fit: bool,
    ) -> Self {
        let mut chain = Self::default();
        // What holds if the first doubtful content that runs past the bytes is content after all.
        let mut fallback = None;
        let mut is_in_doubt = premise.starts_in_doubt;
        chain.fit = loop {
            if std::mem::take(&mut is_in_doubt)
                && matches!(syntax::start_line(rest.bytes), Scan::Yes(line) if line.sender() == premise.sender)
            {
                let content = try_content(&parser, rest.bytes, premise.sender);
                if matches!(content, Content::Unseen) && fallback.is_none() {
                    fallback = Some(chain.clone());
                }
                if !(trusts_fit && matches!(content, Content::Fits)) {
                    chain.without_content.push(rest.offset);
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
        // Within a turn, one head and then a break may as well be the start of the content.
        let is_weak = |fallback: &Self| {
            premise.may_answer_head
                && !(premise.ends_turn && chain.fit == Fit::Exact)
                && chain.heads.len() < fallback.heads.len() + CONVINCING_HEADS
        };
        match fallback.filter(|fallback| chain.fit == Fit::Broken || is_weak(fallback)) {
            Some(fallback) => Self { cost: chain.cost, ..fallback },
            None => chain,
        }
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
