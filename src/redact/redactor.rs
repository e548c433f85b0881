//! Makes redacted copies of sections and of free text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Policy;
use super::echoes::{ELLIPSIS, Echoes};
use super::field::Class;
use super::memo::Memo;
use super::scan::{self, Decoded, RandomWords};
use super::secret::{Secret, run_end};
use crate::compression::block::{Source, Span};
use crate::compression::{Block, ChangeKind, Field};
use crate::finding::{Quote, Quoted};
use crate::http::{FieldSection, sensitive};

/// One thread's redactor. Its results depend only on its arguments and the policy.
pub struct Redactor {
    fields: Fields,
    section: FieldSection,
}

/// Redacts field after field.
struct Fields {
    policy: Policy,
    names: Memo<Name>,
    values: Memo<Value>,
    /// Whether a secret has been learnt since this was last cleared.
    has_learnt: bool,
}

/// The verdict on a name.
#[derive(Default)]
struct Name {
    class: Class,
    /// Empty unless the name itself holds a secret.
    redacted: Vec<u8>,
}

/// The verdict on a value by itself, whatever else its connection has sent.
#[derive(Default)]
struct Value {
    secrets: Vec<Secret>,
    /// The named ones as their receiver understands them, and may quote them, where that differs.
    readings: Vec<Vec<u8>>,
    /// Meaningless without secrets.
    redacted: Vec<u8>,
}

/// A name and a value in a block.
struct Spans {
    name: Span,
    value: Span,
}

impl Redactor {
    pub fn new(policy: &Policy) -> Self {
        let (names, values) = (Memo::new(), Memo::new());
        let fields = Fields { policy: policy.clone(), names, values, has_learnt: false };
        Self { fields, section: FieldSection::scratch(false) }
    }

    /// A copy that holds no byte of a secret, in its fields or in its table changes.
    pub fn section(&mut self, captured: &FieldSection, echoes: &mut Echoes) -> &FieldSection {
        let FieldSection { version, envelope, kind, list, inferences, call } = captured;
        let copy = &mut self.section;
        (copy.version, copy.envelope, copy.kind) = (*version, *envelope, *kind);
        copy.inferences.clone_from(inferences);
        self.fields.has_learnt = false;
        self.fields.copy(list, &mut copy.list, echoes);
        // An earlier field may quote what a later one has shown to be a secret.
        if self.fields.has_learnt {
            self.fields.copy(list, &mut copy.list, echoes);
        }
        for (index, inference) in copy.inferences.iter_mut().enumerate() {
            let [Some(name), _] = captured.likely(index) else { continue };
            let value = inference.guess_value.as_deref().unwrap_or_default();
            let [name, value] = self.fields.guessed(name, value, echoes);
            if let Some(guess) = &mut inference.guess {
                *guess = String::from_utf8_lossy(&name).into_owned().into();
            }
            inference.guess_value = inference.guess_value.take().and(Some(value));
        }
        copy.call.clone_from(call);
        if let Some(path) = copy.call.as_mut().and_then(|call| call.path.as_mut()) {
            [_, *path] = self.fields.guessed(b":path", path, echoes);
        }
        copy
    }

    /// Text that a peer sent outside any field, such as a GOAWAY's.
    pub fn text(&self, text: &[u8], echoes: &mut Echoes) -> Vec<u8> {
        let whole = self.fields.policy.is_strict().then(|| Secret::suspected(0..text.len()));
        self.free_text(text, whole.into_iter().collect(), echoes)
    }

    /// A sentence of ours, which may quote captured text in double quotes.
    pub fn message(&self, message: &str, echoes: &mut Echoes) -> String {
        let quotes = message.find('"').zip(message.rfind('"')).filter(|(open, close)| open < close);
        let quoted = quotes.and_then(|(open, close)| {
            // A malformed line of HTTP/1.x is quoted whole, and may begin with a credential's name.
            let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            let name_end = run_end(message.as_bytes(), open + 1, is_name);
            let start = match sensitive::is_credential(&message.as_bytes()[open + 1..name_end]) {
                _ if self.fields.policy.is_strict() => open + 1,
                true => run_end(message.as_bytes(), name_end, |byte| b" :".contains(&byte)),
                false => return None,
            };
            Some(Secret::suspected(start..close))
        });
        let redacted = self.free_text(message.as_bytes(), quoted.into_iter().collect(), echoes);
        String::from_utf8_lossy(&redacted).into_owned()
    }

    /// Judges the whole of a text of which only the start will be shown.
    pub fn quote(&self, quote: &Quote, echoes: &mut Echoes) -> Quote {
        let (policy, text) = (&self.fields.policy, quote.bytes());
        let of_class = |class: Class| {
            let (mut found, mut out) = (Vec::new(), Vec::new());
            class.find(policy, text, &mut found);
            replace(policy, text, &mut found, &mut out);
            out
        };
        let redacted = match quote.kind {
            Quoted::Text => self.text(text, echoes),
            Quoted::Name => self.free_text(text, Vec::new(), echoes),
            Quoted::Authority => of_class(Class::Authority),
            Quoted::Fragment => of_class(Class::Opaque),
        };
        Quote::new(quote.kind, &redacted)
    }

    fn free_text(&self, text: &[u8], mut found: Vec<Secret>, echoes: &mut Echoes) -> Vec<u8> {
        let policy = &self.fields.policy;
        scan::text(policy, text, RandomWords::Hidden, &mut found);
        echoes.find(text, &mut found);
        // A word that was cut short, as peers do in their messages, can no longer be judged.
        let mut previous = 0;
        for cut in memchr::memmem::find_iter(text, ELLIPSIS) {
            let start = text[previous..cut].iter().rposition(|byte| b" \"".contains(byte));
            found.push(Secret::suspected(start.map_or(previous, |at| previous + at + 1)..cut));
            previous = cut + ELLIPSIS.len();
        }
        let mut out = Vec::new();
        replace(policy, text, &mut found, &mut out);
        out
    }
}

impl Fields {
    /// A guessed value was captured under this very name, and is redacted as it was there.
    fn guessed(&mut self, name: &[u8], value: &[u8], echoes: &mut Echoes) -> [Vec<u8>; 2] {
        let (mut from, mut to) = (Block::default(), Block::default());
        let spans = Spans { name: from.store(name), value: from.store(value) };
        let Spans { name, value } = self.field(&from, spans, true, &mut to, echoes);
        [name, value].map(|span| to.text(span).unwrap_or_default().to_vec())
    }

    fn copy(&mut self, from: &Block, to: &mut Block, echoes: &mut Echoes) {
        if to.is_explained() != from.is_explained() {
            *to = if from.is_explained() { Block::explained() } else { Block::default() };
        }
        to.clear();
        to.controls.clone_from(&from.controls);
        to.errors.clone_from(&from.errors);
        (to.evictions, to.table) = (from.evictions, from.table.clone());
        for field in &from.fields {
            let spans = Spans { name: field.name, value: field.value };
            let is_static = field.source == Source::Static && field.representation.is_indexed();
            let Spans { name, value } = match from.header(field).filter(|_| is_static) {
                Some(header) => {
                    Spans { name: to.store(header.name), value: to.store(header.value) }
                }
                None => self.field(from, spans, field.unknown_entry.is_none(), to, echoes),
            };
            to.fields.push(Field { name, value, ..field.clone() });
        }
        for mut change in from.changes.iter().copied() {
            if let ChangeKind::Insert(entry)
            | ChangeKind::Evict(entry)
            | ChangeKind::Substitute { entry, .. } = &mut change.kind
            {
                let spans = Spans { name: entry.name, value: entry.value };
                let copied = self.field(from, spans, entry.unknown_entry.is_none(), to, echoes);
                (entry.name, entry.value) = (copied.name, copied.value);
            }
            to.changes.push(change);
        }
    }

    #[inline]
    fn field(
        &mut self,
        from: &Block,
        spans: Spans,
        is_captured: bool,
        to: &mut Block,
        echoes: &mut Echoes,
    ) -> Spans {
        let (policy, mut class) = (&self.policy, Class::Opaque);
        let name = from.text(spans.name).map_or(Span::UNKNOWN, |name| {
            let verdict = self.names.get(0, name, |verdict| verdict.judge(policy, name));
            if is_captured {
                class = verdict.class;
            }
            to.store(if verdict.redacted.is_empty() { name } else { &verdict.redacted })
        });
        let Some(value) = from.text(spans.value) else {
            return Spans { name, value: Span::UNKNOWN };
        };
        // Under an unknown name, what can only be a status still tells how the exchange ended.
        if !is_captured && value.len() <= 3 && value.iter().all(u8::is_ascii_digit) {
            class = Class::Kept;
        }
        let verdict = self.values.get(class as u8, value, |it| it.judge(policy, class, value));
        for secret in verdict.secrets.iter().filter(|secret| secret.is_named) {
            self.has_learnt |= echoes.learn(&value[secret.range.clone()]);
        }
        for reading in &verdict.readings {
            self.has_learnt |= echoes.learn(reading);
        }
        let mut quoted = Vec::new();
        if class.may_echo() {
            echoes.find(value, &mut quoted);
        }
        let value = if !quoted.is_empty() {
            quoted.extend_from_slice(&verdict.secrets);
            let mut out = Vec::new();
            replace(policy, value, &mut quoted, &mut out);
            to.store(&out)
        } else {
            to.store(if verdict.secrets.is_empty() { value } else { &verdict.redacted })
        };
        Spans { name, value }
    }
}

impl Name {
    fn judge(&mut self, policy: &Policy, name: &[u8]) {
        self.class = Class::of(policy, name);
        self.redacted.clear();
        let mut found = Vec::new();
        // A line that lacks its colon, or has it too late, puts a value into a name.
        scan::text(policy, name, RandomWords::Hidden, &mut found);
        if !found.is_empty() && self.class != Class::Kept {
            replace(policy, name, &mut found, &mut self.redacted);
        }
    }
}

impl Value {
    fn judge(&mut self, policy: &Policy, class: Class, value: &[u8]) {
        self.secrets.clear();
        self.redacted.clear();
        class.find(policy, value, &mut self.secrets);
        if !self.secrets.is_empty() {
            replace(policy, value, &mut self.secrets, &mut self.redacted);
        }
        self.readings.clear();
        for Secret { range, .. } in self.secrets.iter().filter(|secret| secret.is_named) {
            self.readings.extend(reading(&value[..range.start], &value[range.clone()]));
        }
    }
}

/// A secret without its quotes or percent-encoding, or the password of `Basic` (RFC 7617 §2).
fn reading(before: &[u8], secret: &[u8]) -> Option<Vec<u8>> {
    if before.eq_ignore_ascii_case(b"basic ") {
        let mut login = STANDARD.decode(secret).ok()?;
        return Some(login.split_off(memchr::memchr(b':', &login)? + 1));
    }
    match secret {
        [b'"', inside @ .., b'"'] => Some(inside.to_vec()),
        _ => Decoded::of(secret).map(|decoded| decoded.text),
    }
}

/// Writes the text with one placeholder for each secret, or for several that overlap.
fn replace(policy: &Policy, text: &[u8], secrets: &mut Vec<Secret>, out: &mut Vec<u8>) {
    secrets.retain(|secret| !secret.range.is_empty());
    secrets.sort_unstable_by_key(|secret| secret.range.start);
    let (mut ranges, mut done) = (secrets.iter().map(|it| it.range.clone()).peekable(), 0);
    while let Some(mut range) = ranges.next() {
        while let Some(next) = ranges.next_if(|next| next.start < range.end) {
            range.end = range.end.max(next.end);
        }
        out.extend_from_slice(&text[done..range.start]);
        done = range.end;
        policy.key.write_placeholder(out, &text[range]);
    }
    out.extend_from_slice(&text[done..]);
}
