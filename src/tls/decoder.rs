//! Follows one connection record by record: the handshake, the changes of key, and the losses.

use super::buffer::Buffer;
use super::cipher::Opened;
use super::framer::Piece;
use super::handshake::{EarlyData, Handshake, Message, Messages, message};
use super::keylog::{KeySource, Keyed, Label, Stage};
use super::keyring::{Attempt, Keyring, Outcome};
use super::plaintext::{Loss, Plaintext};
use super::problem::Problem;
use super::record::{ContentType, WireRecord};
use super::suite::Version;
use super::{Emit, Info, Record};
use crate::flow::{Direction, Ending, Gap, GapCause, GapSize, PerDirection, Role};
use crate::limits;

const ALERT_LEN: usize = 2;

/// What a record that cannot be opened yet is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stall {
    /// A line in a key log.
    Secret,
    /// The hello of the other direction, which lags.
    Hello,
}

/// Which stalls the caller can afford.
#[derive(Clone, Copy)]
pub struct MayWait {
    pub for_secret: bool,
    pub for_hello: bool,
}

/// Follows a connection's handshake, and opens the records of both directions.
#[derive(Default)]
pub struct Decoder {
    handshake: Handshake,
    sides: PerDirection<Side>,
    keyed: Vec<Keyed>,
}

/// What one end sent.
#[derive(Default)]
struct Side {
    messages: Messages,
    keyring: Keyring,
    plaintext: Plaintext,
    loss: Option<Box<Loss>>,
    /// Where the last record ended in the input.
    position: u64,
    has_sent_record: bool,
    /// A protected record, or a gap that may hide one.
    has_sent_protected: bool,
    has_changed_cipher_spec: bool,
    /// Once early data is over, a loss in the handshake hides no application data.
    has_ended_early_data: bool,
    is_decrypted: bool,
    ends_within_record: bool,
}

impl Side {
    fn lose(&mut self, gap: Gap, start: u64) -> &mut Loss {
        self.has_sent_protected = true;
        self.loss.get_or_insert_with(|| Box::new(Loss::new(gap, start)))
    }

    fn lose_record(&mut self, record: &WireRecord<'_>, cause: GapCause) {
        let gap = Gap { cause, ..Gap::late_start(record.stamp) };
        self.lose(gap, record.offset).add_record(record);
    }

    /// How much application data `loss` hid, now that the record after it has been opened.
    fn hidden(
        &self,
        loss: &Loss,
        next: &WireRecord<'_>,
        sequence: u64,
        skipped: Option<u64>,
        early_data: EarlyData,
    ) -> GapSize {
        const NOTHING: GapSize = GapSize::Exact(0);
        let Some(epoch) = self.keyring.epoch() else { return GapSize::Unknown };
        let label = epoch.secret.label;
        let may_hide_early_data = label.role() == Some(Role::Client)
            && early_data != EarlyData::Void
            && !self.has_ended_early_data;
        match (label, label.stage(), skipped) {
            (_, Stage::Handshake, Some(_)) => NOTHING,
            (_, Stage::Early, _) if early_data == EarlyData::Void || sequence == 0 => NOTHING,
            (_, _, Some(skipped)) => loss.size(next, skipped, epoch.protection()),
            // Record 0 is the Finished.
            (Label::Master, ..) if sequence <= 1 && !self.is_decrypted => NOTHING,
            (Label::Master, ..) => GapSize::Unknown,
            _ if may_hide_early_data => GapSize::Unknown,
            (_, Stage::Handshake, _) => NOTHING,
            (_, Stage::Application, _) if sequence == 0 => NOTHING,
            _ => GapSize::Unknown,
        }
    }
}

impl Decoder {
    pub fn client(&self) -> Option<Direction> {
        self.handshake.client
    }

    /// Whether the hello that `direction` needs from the other end may yet come.
    pub fn expects_hello(&self, direction: Direction) -> bool {
        !self.sides[direction.opposite()].has_sent_record
    }

    /// On a stall nothing was consumed, and the same piece must be given again.
    pub fn piece(
        &mut self,
        direction: Direction,
        piece: Piece<'_>,
        may_wait: MayWait,
        keys: &mut dyn KeySource,
        emit: &mut Emit<'_>,
    ) -> Result<(), Stall> {
        let record = match piece {
            Piece::Record(record) => record,
            Piece::Gap(gap) => {
                self.gap(direction, gap, emit);
                return Ok(());
            }
        };
        if !self.is_protected(direction, &record) {
            self.unprotected(direction, &record, emit);
        } else if record.is_whole() {
            self.sides[direction].has_sent_protected = true;
            self.protected(direction, &record, may_wait, keys, emit)?;
        }
        if !record.is_whole() {
            self.read_messages(direction, None, emit);
            // The gap that follows gives the true cause; none does if the capture ends here.
            self.sides[direction].lose_record(&record, GapCause::Loss);
        }
        let side = &mut self.sides[direction];
        (side.position, side.has_sent_record) = (record.end(), true);
        Ok(())
    }

    fn gap(&mut self, direction: Direction, gap: Gap, emit: &mut Emit<'_>) {
        self.read_messages(direction, None, emit);
        let side = &mut self.sides[direction];
        let loss = side.lose(gap, side.position);
        if loss.gap.cause == GapCause::Loss && gap.cause != GapCause::LateStart {
            loss.gap = gap;
        }
        loss.add_gap(gap);
    }

    /// The ChangeCipherSpec of TLS 1.3 means nothing (RFC 8446 §5). A record whose type was
    /// damaged must count as protected, so that it counts as lost.
    fn is_protected(&self, direction: Direction, record: &WireRecord<'_>) -> bool {
        let side = &self.sides[direction];
        match (record.header.content_type(), self.handshake.version) {
            (ContentType::APPLICATION_DATA, _) => true,
            (ContentType::CHANGE_CIPHER_SPEC, _) if record.header.body_len() == 1 => false,
            (ContentType::HANDSHAKE, Some(Version::TLS_1_3)) => side.has_ended_early_data,
            (_, Some(Version::TLS_1_3)) => record.header.body_len() != ALERT_LEN,
            (_, None) if record.starts_hello() => false,
            _ => side.has_changed_cipher_spec || side.is_decrypted,
        }
    }

    fn unprotected(&mut self, direction: Direction, record: &WireRecord<'_>, emit: &mut Emit<'_>) {
        let side = &mut self.sides[direction];
        let content_type = record.header.content_type();
        side.has_changed_cipher_spec |= content_type == ContentType::CHANGE_CIPHER_SPEC;
        if record.starts_hello() && !side.is_decrypted {
            // No application data comes before a hello.
            side.loss = None;
        }
        match &mut side.loss {
            // After a loss this may be the middle of a message, or a protected Finished.
            Some(loss) if record.is_whole() => loss.add_record(record),
            None if content_type == ContentType::HANDSHAKE => {
                self.read_messages(direction, Some(record.body), emit);
            }
            _ => {}
        }
        if record.is_whole() {
            self.sides[direction].plaintext.deliver(describe(direction, record), emit);
        }
    }

    fn protected(
        &mut self,
        direction: Direction,
        record: &WireRecord<'_>,
        may_wait: MayWait,
        keys: &mut dyn KeySource,
        emit: &mut Emit<'_>,
    ) -> Result<(), Stall> {
        let mut out = Buffer::take();
        let expects_hello = self.expects_hello(direction);
        let (side, other) = self.sides.split(direction);
        let missed = side.loss.as_ref().map(|loss| loss.missed(record)).unwrap_or_default();
        let known_random = self.handshake.client_random;
        let handshake = &mut self.handshake;
        let attempt = Attempt { direction, record, missed, handshake, keys, out: &mut out };
        match side.keyring.open(attempt) {
            Outcome::Opened { opened, skipped } => {
                if skipped.is_none() && known_random != self.handshake.client_random {
                    other.keyring.renew_hope();
                }
                if skipped.is_none() {
                    self.note_key(direction);
                }
                self.opened(direction, record, opened, skipped, &out[..opened.len], emit);
            }
            Outcome::Failed { lacks_secret } => {
                let lacks_hello = matches!(
                    side.keyring.problem,
                    Some(Problem::NoHandshake | Problem::SearchLimit)
                );
                if lacks_secret && may_wait.for_secret {
                    return Err(Stall::Secret);
                } else if lacks_hello && expects_hello && may_wait.for_hello {
                    return Err(Stall::Hello);
                }
                side.keyring.pass_over();
                side.lose_record(record, GapCause::Undecrypted);
                side.messages = Messages::default();
                side.plaintext.deliver(describe(direction, record), emit);
            }
        }
        Ok(())
    }

    fn note_key(&mut self, direction: Direction) {
        let Some(client_random) = self.handshake.client_random else { return };
        let secret = self.sides[direction].keyring.epoch().map(|epoch| epoch.secret);
        let keyed = Keyed { client_random, master: secret.filter(|it| it.label == Label::Master) };
        if !self.keyed.contains(&keyed) && self.keyed.len() < limits::TLS_SESSIONS {
            self.keyed.reserve_exact(1);
            self.keyed.push(keyed);
        }
    }

    fn opened(
        &mut self,
        direction: Direction,
        wire: &WireRecord<'_>,
        Opened { sequence, content_type, .. }: Opened,
        skipped: Option<u64>,
        plaintext: &[u8],
        emit: &mut Emit<'_>,
    ) {
        let side = &mut self.sides[direction];
        let Some(label) = side.keyring.epoch().map(|epoch| epoch.secret.label) else { return };
        let stage = label.stage();
        let is_next = skipped.map_or(sequence == 0 && stage != Stage::Updated, |count| count == 0);
        if !is_next && side.loss.is_none() {
            let gap = Gap { cause: GapCause::Undecrypted, ..Gap::late_start(wire.stamp) };
            side.lose(gap, wire.offset).add_gap(gap);
        }
        let early_data = &mut self.handshake.early_data;
        if *early_data == EarlyData::Undecided
            && label == Label::Traffic(Role::Client, Stage::Handshake)
            && side.loss.is_none()
        {
            // Had the server accepted early data, EndOfEarlyData would have come first.
            *early_data = EarlyData::Void;
        }
        let early_data = *early_data;
        if let Some(loss) = side.loss.take() {
            let size = side.hidden(&loss, wire, sequence, skipped, early_data);
            side.plaintext.lose(Gap { size, ..loss.gap });
        }

        let (sequence, plaintext_slice) = (Some(sequence), Some(plaintext));
        let record = Record {
            content_type,
            sequence,
            plaintext: plaintext_slice,
            ..describe(direction, wire)
        };
        let is_early_data = stage == Stage::Early && content_type == ContentType::APPLICATION_DATA;
        if is_early_data {
            side.plaintext.hold_early(record);
            let is_full = side.plaintext.memory() > limits::TLS_WAITING_BYTES;
            if is_full || early_data != EarlyData::Undecided {
                self.release_early_data(direction, emit);
            }
            return;
        }
        side.has_ended_early_data |= stage >= Stage::Handshake;
        side.is_decrypted |= stage >= Stage::Application;
        self.release_early_data(direction, emit);
        self.sides[direction].plaintext.deliver(record, emit);
        match content_type {
            ContentType::HANDSHAKE => self.read_messages(direction, Some(plaintext), emit),
            // A renegotiation (RFC 5246 §7.1).
            ContentType::CHANGE_CIPHER_SPEC => self.sides[direction].keyring.advance(stage),
            _ => {}
        }
    }

    /// Early data counts as sent unless it is known to have been rejected.
    fn release_early_data(&mut self, direction: Direction, emit: &mut Emit<'_>) {
        let accepted = self.handshake.early_data != EarlyData::Void;
        self.sides[direction].plaintext.release_early(accepted, emit);
    }

    /// Reads the next bytes of the handshake, or with None, what came before a gap.
    fn read_messages(&mut self, direction: Direction, bytes: Option<&[u8]>, emit: &mut Emit<'_>) {
        let mut messages = std::mem::take(&mut self.sides[direction].messages);
        let read = |message: Message<'_>| self.message(direction, &message);
        match bytes {
            Some(bytes) => messages.push(bytes, read),
            None => messages.flush(read),
        }
        self.sides[direction].messages = messages;
        if self.handshake.early_data != EarlyData::Undecided
            && let Some(client) = self.handshake.client
        {
            self.release_early_data(client, emit);
        }
    }

    fn message(&mut self, direction: Direction, message: &Message<'_>) {
        let (side, other) = self.sides.split(direction);
        let label = side.keyring.epoch().map(|epoch| epoch.secret.label);
        let stage = label.filter(|&label| label != Label::Master).map(Label::stage);
        match (message.kind, stage) {
            (message::CLIENT_HELLO | message::SERVER_HELLO, None | Some(Stage::Early)) => {
                self.handshake.read(direction, message);
                side.keyring.renew_hope();
                other.keyring.renew_hope();
            }
            (message::SERVER_HELLO_DONE, None) => self.handshake.is_full = true,
            (message::ENCRYPTED_EXTENSIONS, Some(Stage::Handshake)) => {
                self.handshake.read(direction, message);
            }
            (message::END_OF_EARLY_DATA, Some(Stage::Early)) => {
                self.handshake.early_data = EarlyData::Accepted;
                side.has_ended_early_data = true;
                side.keyring.advance(Stage::Handshake);
            }
            (message::FINISHED, Some(Stage::Handshake)) => side.keyring.advance(Stage::Application),
            // After a loss, the middle of a ticket may pass for the start of any message. A wrong
            // update cannot be undone, while one that is missed is searched for.
            (message::KEY_UPDATE, Some(Stage::Application | Stage::Updated))
                if message.is_whole =>
            {
                side.keyring.update();
            }
            _ => {}
        }
    }

    /// Reports what is still held of a direction that has no more records.
    pub fn finish(&mut self, direction: Direction, ending: Ending, emit: &mut Emit<'_>) {
        self.read_messages(direction, None, emit);
        self.release_early_data(direction, emit);
        let any_plaintext = self.sides.iter().any(|side| side.plaintext.has_begun());
        let side = &mut self.sides[direction];
        let has_stopped = matches!(ending, Ending::Fin(_) | Ending::Reset(_))
            || ending == Ending::HalfClosed(direction);
        side.ends_within_record |=
            side.loss.take_if(|it| has_stopped && it.is_cut_record()).is_some();
        if let Some(loss) = side.loss.take() {
            side.plaintext.lose(Gap { size: GapSize::Unknown, ..loss.gap });
        }
        if any_plaintext {
            side.plaintext.flush_gap(direction, emit);
        }
    }

    pub fn ends_within_record(&self, direction: Direction) -> bool {
        self.sides[direction].ends_within_record
    }

    pub fn info(&self) -> Info {
        let decrypted = PerDirection::from_fn(|direction| {
            self.sides[direction].is_decrypted || self.sides[direction].plaintext.has_begun()
        });
        let failures = self.sides.iter().filter(|side| !side.is_decrypted);
        let problem = self.handshake.unsupported().or_else(|| {
            let nothing = decrypted.iter().all(|&decrypted| !decrypted);
            let failure = failures.filter_map(|side| side.keyring.problem).min();
            // A client that leaves after its hello has no secrets to log.
            let has_left = |client: &Side| client.has_sent_record && !client.has_sent_protected;
            let client = self.client().map(|client| &self.sides[client]);
            let failure =
                failure.filter(|&it| it != Problem::NoSecret || !client.is_some_and(has_left));
            failure.or(nothing.then_some(Problem::NoApplicationData))
        });
        Info { decrypted, problem, keyed: self.keyed.clone(), ..self.handshake.info() }
    }

    pub fn memory(&self) -> usize {
        let side =
            |side: &Side| side.messages.memory() + side.keyring.memory() + side.plaintext.memory();
        self.handshake.memory()
            + size_of_val(&self.keyed[..])
            + self.sides.iter().map(side).sum::<usize>()
    }
}

/// A record as it looks without a key.
fn describe(direction: Direction, record: &WireRecord<'_>) -> Record<'static> {
    Record {
        direction,
        offset: record.offset,
        length: record.header.record_len(),
        stamp: record.stamp,
        content_type: record.header.content_type(),
        sequence: None,
        plaintext: None,
        plaintext_offset: None,
    }
}
