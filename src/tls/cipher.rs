//! Opens one protected record. Nothing is returned unless its tag or MAC verifies.

use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockSizeUser, KeyInit, KeyIvInit,
};
use aes::{Aes128, Aes256, Block};
use ccm::consts::{U8, U12, U16};
use ccm::{AeadInOut, Ccm};
use ghash::GHash;
use ghash::universal_hash::UniversalHash;
use ring::{aead, hmac};
use subtle::ConstantTimeEq;

use super::record::{ContentType, WireRecord};
use super::schedule::{Keys, NONCE_LEN};
use super::suite::Mode;

/// A record that verified. Its plaintext is the first `len` bytes of the buffer given to `open`.
#[derive(Clone, Copy)]
pub struct Opened {
    pub sequence: u64,
    pub content_type: ContentType,
    pub len: usize,
}

/// One direction's keys, made ready to open records.
pub struct Cipher {
    pub keys: Keys,
    prepared: Prepared,
}

/// The rare modes expand their AES key for each record, which keeps every connection small.
enum Prepared {
    Aead(Box<aead::LessSafeKey>),
    Ccm,
    Cbc { mac_key: Box<hmac::Key>, encrypt_then_mac: bool },
}

impl Cipher {
    /// An upper bound on the heap bytes of one.
    pub const MEMORY: usize = size_of::<aead::LessSafeKey>();

    pub fn new(keys: Keys) -> Option<Self> {
        let aead = |algorithm| {
            let key = aead::UnboundKey::new(algorithm, keys.key()).ok()?;
            Some(Prepared::Aead(Box::new(aead::LessSafeKey::new(key))))
        };
        let prepared = match (keys.protection.mode, keys.key().len()) {
            (Mode::Gcm, 16) => aead(&aead::AES_128_GCM)?,
            (Mode::Gcm, _) => aead(&aead::AES_256_GCM)?,
            (Mode::ChaCha20Poly1305, _) => aead(&aead::CHACHA20_POLY1305)?,
            (Mode::Ccm | Mode::Ccm8, _) => Prepared::Ccm,
            (Mode::Cbc { mac, encrypt_then_mac }, _) => {
                Prepared::Cbc { mac_key: Box::new(keys.mac_key(mac)), encrypt_then_mac }
            }
        };
        Some(Self { keys, prepared })
    }

    pub fn open(
        &self,
        record: &WireRecord<'_>,
        sequence: u64,
        out: &mut Vec<u8>,
    ) -> Option<Opened> {
        let len = match &self.prepared {
            Prepared::Cbc { mac_key, encrypt_then_mac: true } => {
                self.verify_then_decrypt(mac_key, record, sequence, out)?
            }
            Prepared::Cbc { mac_key, encrypt_then_mac: false } => {
                self.decrypt_then_verify(mac_key, record, sequence, out)?
            }
            Prepared::Aead(_) | Prepared::Ccm => self.open_aead(record, sequence, out)?,
        };
        if !self.keys.protection.is_tls_1_3() {
            return Some(Opened { sequence, content_type: record.header.content_type(), len });
        }
        // The content, its type, and zeros (RFC 8446 §5.2).
        let len = out[..len].iter().rposition(|&byte| byte != 0)?;
        Some(Opened { sequence, content_type: ContentType(out[len]), len })
    }

    /// RFC 8446 §5.2 and §5.3; RFC 5246 §6.2.3.3 with RFC 5288, 6655 and 7905.
    fn open_aead(
        &self,
        record: &WireRecord<'_>,
        sequence: u64,
        out: &mut Vec<u8>,
    ) -> Option<usize> {
        let protection = self.keys.protection;
        let (explicit, sealed) = record.body.split_at_checked(protection.explicit_len())?;
        let len = sealed.len().checked_sub(protection.tag_len())?;

        // Where the nonce is explicit, the last eight bytes of the IV are zero.
        let varying = explicit.try_into().unwrap_or(sequence.to_be_bytes());
        let mut nonce = self.keys.iv;
        nonce[NONCE_LEN - 8..].iter_mut().zip(varying).for_each(|(byte, mask)| *byte ^= mask);
        let pseudo_header = pseudo_header(record, sequence, len);
        let aad: &[u8] = if protection.is_tls_1_3() { &record.header.0 } else { &pseudo_header };

        out.clear();
        out.extend_from_slice(sealed);
        if let Prepared::Aead(key) = &self.prepared {
            let nonce = aead::Nonce::assume_unique_for_key(nonce);
            key.open_in_place(nonce, aead::Aad::from(aad), out).ok()?;
        } else {
            let open = match (protection.key_len, protection.mode) {
                (16, Mode::Ccm8) => open_ccm::<Ccm<Aes128, U8, U12>>,
                (16, _) => open_ccm::<Ccm<Aes128, U16, U12>>,
                (_, Mode::Ccm8) => open_ccm::<Ccm<Aes256, U8, U12>>,
                (_, _) => open_ccm::<Ccm<Aes256, U16, U12>>,
            };
            let (text, tag) = out.split_at_mut(len);
            open(self.keys.key(), nonce, aad, text, tag)?;
        }
        Some(len)
    }

    /// RFC 5246 §6.2.3.2.
    fn decrypt_then_verify(
        &self,
        mac_key: &hmac::Key,
        record: &WireRecord<'_>,
        sequence: u64,
        out: &mut Vec<u8>,
    ) -> Option<usize> {
        let unpadded = self.decrypt_cbc(record.body, out)?;
        let len = unpadded.checked_sub(self.keys.protection.tag_len())?;
        let (text, mac) = out[..unpadded].split_at(len);
        verifies(mac_key, record, sequence, text, mac).then_some(len)
    }

    /// RFC 7366 §3.
    fn verify_then_decrypt(
        &self,
        mac_key: &hmac::Key,
        record: &WireRecord<'_>,
        sequence: u64,
        out: &mut Vec<u8>,
    ) -> Option<usize> {
        let len = record.body.len().checked_sub(self.keys.protection.tag_len())?;
        let (encrypted, mac) = record.body.split_at(len);
        verifies(mac_key, record, sequence, encrypted, mac).then_some(())?;
        self.decrypt_cbc(encrypted, out)
    }

    /// Decrypts the blocks that follow an IV, and returns their length without the padding.
    fn decrypt_cbc(&self, encrypted: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        let (iv, ciphertext) = encrypted.split_at_checked(size_of::<Block>())?;
        out.clear();
        out.extend_from_slice(ciphertext);
        let (blocks, []) = Block::slice_as_chunks_mut(out) else { return None };
        match self.keys.key() {
            key if key.len() == 16 => {
                cbc::Decryptor::<Aes128>::new_from_slices(key, iv).ok()?.decrypt_blocks(blocks);
            }
            key => cbc::Decryptor::<Aes256>::new_from_slices(key, iv).ok()?.decrypt_blocks(blocks),
        }
        let padding = *out.last()?;
        let len = out.len().checked_sub(usize::from(padding) + 1)?;
        out[len..].iter().all(|&byte| byte == padding).then_some(len)
    }
}

/// What TLS 1.2 authenticates beside the `len` bytes themselves.
fn pseudo_header(record: &WireRecord<'_>, sequence: u64, len: usize) -> [u8; 13] {
    let mut bytes = [0; 13];
    bytes[..8].copy_from_slice(&sequence.to_be_bytes());
    bytes[8..11].copy_from_slice(&record.header.0[..3]);
    bytes[11..].copy_from_slice(&(len as u16).to_be_bytes());
    bytes
}

fn verifies(
    key: &hmac::Key,
    record: &WireRecord<'_>,
    sequence: u64,
    text: &[u8],
    mac: &[u8],
) -> bool {
    let mut context = hmac::Context::with_key(key);
    context.update(&pseudo_header(record, sequence, text.len()));
    context.update(text);
    context.sign().as_ref().ct_eq(mac).into()
}

fn open_ccm<A: KeyInit + AeadInOut<NonceSize = U12>>(
    key: &[u8],
    nonce: [u8; NONCE_LEN],
    aad: &[u8],
    text: &mut [u8],
    tag: &[u8],
) -> Option<()> {
    let cipher = A::new_from_slice(key).ok()?;
    cipher.decrypt_inout_detached(&nonce.into(), aad, text.into(), tag.try_into().ok()?).ok()
}

/// The sequence number of a TLS 1.3 AES-GCM record, if `keys` sealed it.
///
/// The tag is GHASH XOR AES(nonce || 1) (NIST SP 800-38D §7.1), and GHASH does not depend on the
/// nonce. So the right key gives the nonce back, and with it 64 known bits that a wrong key gets
/// right by chance only. The caller still opens the record.
pub fn recover_sequence(keys: &Keys, record: &WireRecord<'_>) -> Option<u64> {
    let counter_block = match keys.key() {
        key if key.len() == 16 => first_counter_block::<Aes128>(key, record)?,
        key => first_counter_block::<Aes256>(key, record)?,
    };
    let mut expected = [0; 16];
    expected[..NONCE_LEN].copy_from_slice(&keys.iv);
    expected[15] = 1;
    let difference = counter_block ^ u128::from_be_bytes(expected);
    let sequence = (difference >> 32) as u64;
    (difference == u128::from(sequence) << 32).then_some(sequence)
}

fn first_counter_block<Aes>(key: &[u8], record: &WireRecord<'_>) -> Option<u128>
where
    Aes: KeyInit + BlockCipherEncrypt + BlockCipherDecrypt + BlockSizeUser<BlockSize = U16>,
{
    let (ciphertext, tag) = record.body.split_last_chunk::<16>()?;
    let aes = Aes::new_from_slice(key).ok()?;
    let mut hash_key = Block::default();
    aes.encrypt_block(&mut hash_key);

    let bits = |bytes: &[u8]| 8 * bytes.len() as u128;
    let mut ghash = GHash::new(&hash_key);
    ghash.update_padded(&record.header.0);
    ghash.update_padded(ciphertext);
    ghash.update_padded(&(bits(&record.header.0) << 64 | bits(ciphertext)).to_be_bytes());

    let mut block = ghash.finalize();
    block.iter_mut().zip(tag).for_each(|(byte, mask)| *byte ^= mask);
    aes.decrypt_block(&mut block);
    Some(u128::from_be_bytes(block.into()))
}
