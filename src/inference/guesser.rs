//! Adds guesses to one connection's field sections as they are decoded.

use super::evidence::{Evidence, Siblings};
use super::guesses::Guesses;
use crate::compression::block::UnknownEntry;
use crate::flow::PerDirection;
use crate::http::{CallGuess, Event, FieldSection, Version};
use crate::protobuf::Method;

/// The guesses for a whole capture. Asking may cost a pass over it.
pub trait GuessSource: Sync {
    fn of(&self, connection: u64) -> Option<&Guesses>;
}

/// For a run that has no use for guesses.
impl GuessSource for () {
    fn of(&self, _: u64) -> Option<&Guesses> {
        None
    }
}

/// Where a run's guesses come from.
#[derive(Clone, Copy)]
pub enum Pass<'a> {
    /// It only gathers evidence for another.
    First,
    Second(&'a dyn GuessSource),
    /// The capture can be read only once, so each guess rests on what came before it.
    Only,
}

/// How a run guesses.
#[derive(Clone, Copy)]
pub struct Guessing<'a> {
    pub pass: Pass<'a>,
    /// The schema's.
    pub methods: &'a [Method],
    /// Filters, statistics and HAR may use the guesses.
    pub is_trusted: bool,
}

/// The guesses of a connection that is read only once.
#[derive(Debug, Default)]
struct Latest {
    guesses: Guesses,
    memory: usize,
    /// The epoch and the weight of evidence that they were made with.
    made_at: PerDirection<(u32, usize)>,
    finished_calls: usize,
}

/// One connection's part in guessing.
#[derive(Debug, Default)]
pub struct Guesser {
    connection: u64,
    evidence: Option<Box<Evidence>>,
    latest: Option<Box<Latest>>,
    /// The newest unknown entry so far.
    newest: PerDirection<Option<UnknownEntry>>,
    /// Memory was short, or the two passes have numbered the entries differently.
    has_stopped: bool,
}

impl Guesser {
    pub fn new(connection: u64) -> Self {
        Self { connection, ..Self::default() }
    }

    pub fn memory(&self) -> usize {
        self.evidence.as_ref().map_or(0, |evidence| evidence.memory())
            + self.latest.as_ref().map_or(0, |latest| latest.memory)
    }

    /// Gives up what has been gathered, and gathers no more.
    pub fn take_evidence(&mut self) -> Option<Box<Evidence>> {
        let mut evidence = self.evidence.take()?;
        (self.has_stopped, self.latest) = (true, None);
        evidence.calls.finish();
        Some(evidence)
    }

    /// For a section with unknown entries, returns a copy with guesses.
    #[inline]
    pub fn event(&mut self, event: &Event<'_>, how: Guessing<'_>) -> Option<Box<FieldSection>> {
        match (&mut self.evidence, event) {
            // The decoder gives inferences, if only empty ones, to each section with unknown entries.
            (_, Event::Section { section, .. })
                if !(matches!(how.pass, Pass::Second(_)) && section.inferences.is_empty()) =>
            {
                return self.section(section, how).map(Box::new);
            }
            (Some(evidence), &Event::Message { stream, direction, part }) => {
                evidence.calls.part(stream, direction, part, how.methods);
            }
            (Some(evidence), Event::Close(close)) => evidence.calls.close(close.stream),
            _ => {}
        }
        None
    }

    pub(super) fn section(
        &mut self,
        section: &FieldSection,
        how: Guessing<'_>,
    ) -> Option<FieldSection> {
        if section.version != Version::Http2 || section.is_text() {
            return None;
        }
        if !matches!(how.pass, Pass::Second(_)) && !self.has_stopped {
            let is_live = matches!(how.pass, Pass::Only);
            let new = || Box::new(Evidence::new(self.connection, is_live));
            self.evidence.get_or_insert_with(new).section(section);
        }
        if matches!(how.pass, Pass::First) || section.inferences.is_empty() {
            return None;
        }
        match how.pass {
            Pass::Second(source) => self.check_numbers(section, source.of(self.connection)),
            _ => self.refresh(section, how.methods),
        }
        let mut guessed = section.clone();
        if let Some(guesses) = self.guesses(how) {
            guesses.apply(&mut guessed);
        }
        guessed.inferences.iter_mut().for_each(|inference| inference.is_trusted = how.is_trusted);
        guessed.call.iter_mut().for_each(|call| call.is_trusted = how.is_trusted);
        Some(guessed)
    }

    /// What a stream is likely to be of which nothing has been seen yet.
    pub fn call(&self, how: Guessing<'_>) -> Option<CallGuess> {
        let guess = || CallGuess { is_trusted: how.is_trusted, ..CallGuess::default() };
        self.guesses(how)?.is_grpc.then(guess)
    }

    fn guesses<'a>(&'a self, how: Guessing<'a>) -> Option<&'a Guesses> {
        match how.pass {
            _ if self.has_stopped => None,
            // Asking is left until this connection has shown an unknown entry.
            Pass::Second(source) if self.newest.iter().any(Option::is_some) => {
                source.of(self.connection)
            }
            _ => self.latest.as_ref().map(|latest| &latest.guesses),
        }
    }

    /// A pass that is short of memory forgets tables, and numbers the entries anew. Then the
    /// first use of some entry is not where the other pass met it.
    fn check_numbers(&mut self, section: &FieldSection, guesses: Option<&Guesses>) {
        let newest = &mut self.newest[section.envelope.direction];
        for entry in section.list.fields.iter().filter_map(|field| field.unknown_entry) {
            if *newest < Some(entry) {
                *newest = Some(entry);
                let guess = guesses.and_then(|guesses| guesses.entries.get(&entry));
                self.has_stopped |=
                    guess.is_some_and(|guess| guess.first_packet != section.envelope.last.packet);
            }
        }
    }

    /// Guesses again once the evidence has grown by an eighth, so that the work stays linear.
    fn refresh(&mut self, section: &FieldSection, methods: &[Method]) {
        let Some(evidence) = &self.evidence else { return };
        let (direction, gaps) = (section.envelope.direction, section.list.table.gaps);
        let (weight, calls) =
            (evidence.senders[direction].weight_of_evidence(), evidence.calls.finished);
        let latest = self.latest.get_or_insert_default();
        let has_grown = |now: usize, then: usize| now > then + then / 8;
        let (epoch, then) = latest.made_at[direction];
        if epoch != gaps || has_grown(weight, then) || has_grown(calls, latest.finished_calls) {
            latest.guesses = evidence.guesses(Siblings::default(), methods);
            (latest.made_at[direction], latest.finished_calls) = ((gaps, weight), calls);
            latest.memory = latest.guesses.memory();
        }
    }
}
