//! From a logged secret to the keys of one direction.

use ring::{hkdf, hmac};

use super::Random;
use super::keylog::{Label, Secret, Stage};
use super::suite::{Hash, Mode, Protection};
use crate::flow::Role;

pub const NONCE_LEN: usize = 12;

/// Each array holds its value at the front.
#[derive(Clone, Copy)]
pub struct Keys {
    pub protection: Protection,
    key: [u8; 32],
    mac_key: [u8; 48],
    pub iv: [u8; NONCE_LEN],
}

impl Keys {
    fn zeroed(protection: Protection) -> Self {
        Self { protection, key: [0; 32], mac_key: [0; 48], iv: [0; NONCE_LEN] }
    }

    /// RFC 8446 §7.3.
    pub fn tls_1_3(protection: Protection, secret: &Secret) -> Option<Self> {
        let (mut keys, prk) = (Self::zeroed(protection), prk(secret));
        expand_label(&prk, b"key", &mut keys.key[..protection.key_len])?;
        expand_label(&prk, b"iv", &mut keys.iv)?;
        Some(keys)
    }

    /// RFC 5246 §6.3.
    pub fn tls_1_2(
        protection: Protection,
        master: &Secret,
        client_random: &Random,
        server_random: &Random,
        sender: Role,
    ) -> Self {
        let (mac_len, iv_len) = match protection.mode {
            Mode::Cbc { mac, .. } => (mac.output_len(), 0),
            _ => (0, NONCE_LEN - protection.explicit_len()),
        };
        let mut keys = Self::zeroed(protection);
        let mut block = [0; 2 * (48 + 32)];
        let block = &mut block[..2 * (mac_len + protection.key_len + iv_len)];
        let seed: [&[u8]; 3] = [b"key expansion", server_random, client_random];
        prf(protection.hash, master.bytes(), &seed, block);

        // The block holds the client's and then the server's value of each.
        let mut rest = &*block;
        for value in [
            &mut keys.mac_key[..mac_len],
            &mut keys.key[..protection.key_len],
            &mut keys.iv[..iv_len],
        ] {
            let len = value.len();
            let start = if sender == Role::Client { 0 } else { len };
            value.copy_from_slice(&rest[start..start + len]);
            rest = &rest[2 * len..];
        }
        keys
    }

    pub fn key(&self) -> &[u8] {
        &self.key[..self.protection.key_len]
    }

    pub fn mac_key(&self, mac: Hash) -> hmac::Key {
        hmac::Key::new(mac.hmac(), &self.mac_key[..mac.output_len()])
    }
}

/// The traffic secret after a KeyUpdate (RFC 8446 §7.2). A master secret has none.
pub fn updated(secret: &Secret) -> Option<Secret> {
    let mut next = *secret;
    next.label = Label::Traffic(secret.label.role()?, Stage::Updated);
    expand_label(&prk(secret), b"traffic upd", next.bytes_mut())?;
    Some(next)
}

/// A TLS 1.3 secret is as long as the output of its hash.
fn prk(secret: &Secret) -> hkdf::Prk {
    let is_sha384 = secret.bytes().len() == Hash::Sha384.output_len();
    let algorithm = if is_sha384 { hkdf::HKDF_SHA384 } else { hkdf::HKDF_SHA256 };
    hkdf::Prk::new_less_safe(algorithm, secret.bytes())
}

/// HKDF-Expand-Label with an empty context (RFC 8446 §7.1).
pub fn expand_label(prk: &hkdf::Prk, label: &[u8], out: &mut [u8]) -> Option<()> {
    struct Length(usize);
    impl hkdf::KeyType for Length {
        fn len(&self) -> usize {
            self.0
        }
    }
    const PREFIX: &[u8] = b"tls13 ";
    let lengths = [0, out.len() as u8, (PREFIX.len() + label.len()) as u8];
    prk.expand(&[&lengths, PREFIX, label, &[0]], Length(out.len())).ok()?.fill(out).ok()
}

/// P_hash (RFC 5246 §5).
fn prf(hash: Hash, secret: &[u8], seed: &[&[u8]], out: &mut [u8]) {
    let key = hmac::Key::new(hash.hmac(), secret);
    let sign_with_seed = |prefix: &[u8]| {
        let mut context = hmac::Context::with_key(&key);
        context.update(prefix);
        seed.iter().for_each(|part| context.update(part));
        context.sign()
    };
    let mut a = sign_with_seed(&[]);
    for chunk in out.chunks_mut(hash.output_len()) {
        chunk.copy_from_slice(&sign_with_seed(a.as_ref()).as_ref()[..chunk.len()]);
        a = hmac::sign(&key, a.as_ref());
    }
}
