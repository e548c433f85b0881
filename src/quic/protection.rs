//! Opens one packet (RFC 9001 §5). Nothing is returned unless its tag verifies.

use aes::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, BlockSizeUser, KeyInit};
use aes::{Aes128, Aes256, Block};
use ccm::consts::{U12, U16};
use ccm::{AeadInOut, Ccm};
use ghash::GHash;
use ghash::universal_hash::UniversalHash;
use ring::{aead, hkdf};

use super::header::{Cid, is_long};
use super::version::Version;
use crate::flow::Role;
use crate::tls::{CipherSuite, expand_label};

pub(super) const TAG_LEN: usize = 16;

/// The cipher suites of TLS 1.3 that QUIC allows (RFC 9001 §5.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Suite {
    Aes128Gcm = 0x1301,
    Aes256Gcm,
    ChaCha20,
    Aes128Ccm,
}

impl Suite {
    pub const ALL: [Self; 4] = [Self::Aes128Gcm, Self::Aes256Gcm, Self::ChaCha20, Self::Aes128Ccm];

    pub fn number(self) -> CipherSuite {
        CipherSuite(self as u16)
    }

    fn key_len(self) -> usize {
        if matches!(self, Self::Aes128Gcm | Self::Aes128Ccm) { 16 } else { 32 }
    }

    fn hash(self) -> hkdf::Algorithm {
        if self == Self::Aes256Gcm { hkdf::HKDF_SHA384 } else { hkdf::HKDF_SHA256 }
    }

    pub fn secret_len(self) -> usize {
        self.hash().hmac_algorithm().digest_algorithm().output_len()
    }
}

/// A traffic secret, and how keys are made of it.
#[derive(Clone)]
pub(super) struct TrafficSecret {
    pub suite: Suite,
    pub version: Version,
    prk: hkdf::Prk,
}

impl TrafficSecret {
    pub fn new(suite: Suite, version: Version, secret: &[u8]) -> Self {
        Self { suite, version, prk: hkdf::Prk::new_less_safe(suite.hash(), secret) }
    }

    /// RFC 9001 §5.2.
    pub fn initial(version: Version, id: &Cid, sender: Role) -> Option<Self> {
        let prk = hkdf::Salt::new(hkdf::HKDF_SHA256, version.initial_salt()?).extract(id.bytes());
        let label = if sender == Role::Client { b"client in" } else { b"server in" };
        Self { suite: Suite::Aes128Gcm, version, prk }.derive(label)
    }

    /// RFC 9001 §6.1.
    pub fn updated(&self) -> Option<Self> {
        self.derive(self.version.labels().update)
    }

    fn derive(&self, label: &[u8]) -> Option<Self> {
        let secret = &mut [0; 48][..self.suite.secret_len()];
        expand_label(&self.prk, label, secret)?;
        Some(Self::new(self.suite, self.version, secret))
    }

    pub fn header_key(&self) -> Option<HeaderKey> {
        let key = &mut [0; 32][..self.suite.key_len()];
        expand_label(&self.prk, self.version.labels().header, key)?;
        let algorithm = match self.suite {
            Suite::Aes128Gcm | Suite::Aes128Ccm => &aead::quic::AES_128,
            Suite::Aes256Gcm => &aead::quic::AES_256,
            Suite::ChaCha20 => &aead::quic::CHACHA20,
        };
        aead::quic::HeaderProtectionKey::new(algorithm, key).ok().map(HeaderKey)
    }

    pub fn payload_key(&self) -> Option<PayloadKey> {
        let (labels, mut key, mut iv) = (self.version.labels(), [0; 32], [0; 12]);
        let bytes = &mut key[..self.suite.key_len()];
        expand_label(&self.prk, labels.key, bytes)?;
        expand_label(&self.prk, labels.iv, &mut iv)?;
        let algorithm = match self.suite {
            Suite::Aes128Gcm => Some(&aead::AES_128_GCM),
            Suite::Aes256Gcm => Some(&aead::AES_256_GCM),
            Suite::ChaCha20 => Some(&aead::CHACHA20_POLY1305),
            Suite::Aes128Ccm => None,
        };
        let unbound = algorithm.map(|algorithm| aead::UnboundKey::new(algorithm, bytes));
        let prepared = unbound.transpose().ok()?.map(aead::LessSafeKey::new);
        Some(PayloadKey { suite: self.suite, key, iv, prepared })
    }
}

/// Whether a Retry answers an Initial packet to `first_id` (RFC 9001 §5.8).
pub(super) fn is_valid_retry(version: Version, first_id: &Cid, packet: &[u8]) -> bool {
    let (key, nonce) = version.retry_key();
    let verify = || {
        let (retry, &tag) = packet.split_last_chunk::<TAG_LEN>()?;
        let key = aead::UnboundKey::new(&aead::AES_128_GCM, &key.to_be_bytes()).ok()?;
        let nonce = aead::Nonce::assume_unique_for_key(*nonce.to_be_bytes().last_chunk()?);
        let covered =
            aead::Aad::from([&[first_id.bytes().len() as u8], first_id.bytes(), retry].concat());
        let key = aead::LessSafeKey::new(key);
        key.open_in_place_separate_tag(nonce, covered, tag.into(), &mut [], 0..).ok().map(drop)
    };
    verify().is_some()
}

/// The key that hides a packet's number and some of its first byte.
pub(super) struct HeaderKey(aead::quic::HeaderProtectionKey);

/// The fields of a header that were protected.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unmasked {
    first: u8,
    number_at: usize,
    number: [u8; 4],
}

impl HeaderKey {
    /// RFC 9001 §5.4.2.
    #[inline]
    pub fn mask(&self, packet: &[u8], number_at: usize) -> Option<[u8; 5]> {
        self.0.new_mask(packet.get(number_at + 4..number_at + 20)?).ok()
    }

    /// `None` also where the reserved bits are set, as they are for three in four wrong keys.
    #[inline]
    pub fn unmask(&self, packet: &[u8], number_at: usize) -> Option<Unmasked> {
        let mask = self.mask(packet, number_at)?;
        let (protected, reserved) = if is_long(packet) { (0x0f, 0x0c) } else { (0x1f, 0x18) };
        let first = packet[0] ^ mask[0] & protected;
        let number = std::array::from_fn(|index| packet[number_at + index] ^ mask[1 + index]);
        (first & reserved == 0).then_some(Unmasked { first, number_at, number })
    }
}

impl Unmasked {
    pub fn number_len(&self) -> usize {
        usize::from(self.first & 3) + 1
    }

    pub fn truncated_number(&self) -> u64 {
        u64::from(u32::from_be_bytes(self.number)) >> (32 - 8 * self.number_len())
    }

    pub fn header_len(&self) -> usize {
        self.number_at + self.number_len()
    }

    /// Always false in a long header, where the bit is reserved.
    pub fn key_phase(&self) -> bool {
        self.first & 4 != 0
    }

    /// Copies the packet to `out`, with its header as the tag covers it.
    #[inline]
    fn copy<'o>(&self, packet: &[u8], out: &'o mut Vec<u8>) -> Option<Parts<'o>> {
        out.clear();
        out.extend_from_slice(packet);
        let (header, sealed) = out.split_at_mut_checked(self.header_len())?;
        header[0] = self.first;
        header[self.number_at..].copy_from_slice(&self.number[..self.number_len()]);
        let (text, tag) = sealed.split_last_chunk_mut()?;
        Some(Parts { header, text, tag: *tag })
    }
}

/// A packet as the AEAD sees it.
struct Parts<'a> {
    header: &'a [u8],
    text: &'a mut [u8],
    tag: [u8; TAG_LEN],
}

/// The key and IV of one key phase.
pub(super) struct PayloadKey {
    suite: Suite,
    key: [u8; 32],
    iv: [u8; 12],
    /// `None` for CCM, which is rare and expands its key for each packet.
    prepared: Option<aead::LessSafeKey>,
}

impl PayloadKey {
    fn nonce(&self, number: u64) -> [u8; 12] {
        let mut nonce = self.iv;
        nonce[4..].iter_mut().zip(number.to_be_bytes()).for_each(|(byte, mask)| *byte ^= mask);
        nonce
    }

    /// Leaves the header, the plaintext and the tag in `out`.
    #[inline]
    pub fn open(&self, packet: &[u8], header: Unmasked, number: u64, out: &mut Vec<u8>) -> bool {
        let Some(Parts { header, text, tag }) = header.copy(packet, out) else { return false };
        let nonce = self.nonce(number);
        match &self.prepared {
            Some(key) => {
                let (nonce, aad) =
                    (aead::Nonce::assume_unique_for_key(nonce), aead::Aad::from(header));
                key.open_in_place_separate_tag(nonce, aad, tag.into(), text, 0..).is_ok()
            }
            None => Ccm::<Aes128, U16, U12>::new_from_slice(&self.key[..16]).is_ok_and(|ccm| {
                ccm.decrypt_inout_detached(&nonce.into(), header, text.into(), &tag.into()).is_ok()
            }),
        }
    }

    pub fn is_gcm(&self) -> bool {
        matches!(self.suite, Suite::Aes128Gcm | Suite::Aes256Gcm)
    }

    /// The full number of a packet under GCM, however many packets were missed before it.
    pub fn recover_number(
        &self,
        packet: &[u8],
        header: Unmasked,
        out: &mut Vec<u8>,
    ) -> Option<u64> {
        let (parts, key) = (header.copy(packet, out)?, &self.key[..self.suite.key_len()]);
        let counter = match self.suite {
            Suite::Aes128Gcm => first_counter(&Aes128::new_from_slice(key).ok()?, &parts),
            _ => first_counter(&Aes256::new_from_slice(key).ok()?, &parts),
        };
        let number =
            u64::from_be_bytes(std::array::from_fn(|at| counter[4 + at] ^ self.iv[4 + at]));
        (counter[..4] == self.iv[..4] && counter[12..] == [0, 0, 0, 1] && number < 1 << 62)
            .then_some(number)
    }

    /// Appends the tag, and encrypts what follows the header.
    #[cfg(any(test, fuzzing))]
    pub fn seal(&self, packet: &mut Vec<u8>, header_len: usize, number: u64) {
        let ((header, text), nonce) = (packet.split_at_mut(header_len), self.nonce(number));
        let tag = match &self.prepared {
            Some(key) => {
                let nonce = aead::Nonce::assume_unique_for_key(nonce);
                let tag = key.seal_in_place_separate_tag(nonce, aead::Aad::from(&*header), text);
                tag.unwrap().as_ref().to_vec()
            }
            None => {
                let ccm = Ccm::<Aes128, U16, U12>::new_from_slice(&self.key[..16]).unwrap();
                ccm.encrypt_inout_detached(&nonce.into(), header, text.into()).unwrap().to_vec()
            }
        };
        packet.extend(tag);
    }
}

/// GCM's tag is a hash of the packet, masked with the encrypted nonce (NIST SP 800-38D §7.1).
fn first_counter<C>(cipher: &C, parts: &Parts<'_>) -> Block
where
    C: BlockCipherEncrypt + BlockCipherDecrypt + BlockSizeUser<BlockSize = U16>,
{
    let mut hash_key = Block::default();
    cipher.encrypt_block(&mut hash_key);
    let mut hash = GHash::new(&hash_key);
    hash.update_padded(parts.header);
    hash.update_padded(parts.text);
    let bits = (parts.header.len() as u128 * 8) << 64 | (parts.text.len() as u128 * 8);
    hash.update_padded(&bits.to_be_bytes());
    let mut counter = hash.finalize();
    counter.iter_mut().zip(parts.tag).for_each(|(byte, mask)| *byte ^= mask);
    cipher.decrypt_block(&mut counter);
    counter
}
