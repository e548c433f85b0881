//! Protocol versions and cipher suites: their IANA names, and how each protects a record.

use std::fmt;

/// A protocol version, as numbered on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(pub u16);

impl Version {
    pub const TLS_1_2: Self = Self(0x0303);
    pub const TLS_1_3: Self = Self(0x0304);
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.to_be_bytes() {
            [3, 0] => write!(f, "SSL 3.0"),
            [3, minor @ 1..=4] => write!(f, "TLS 1.{}", minor - 1),
            [0x7f, draft] => write!(f, "TLS 1.3 draft {draft}"),
            _ => write!(f, "0x{:04x}", self.0),
        }
    }
}

/// A cipher suite, by its IANA number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CipherSuite(pub u16);

impl CipherSuite {
    pub(super) const TLS_1_3: [Self; 5] =
        [Self(0x1301), Self(0x1302), Self(0x1303), Self(0x1304), Self(0x1305)];

    /// None for a suite that cannot be decrypted.
    pub(super) fn protection(self) -> Option<Protection> {
        let version = if self.is_tls_1_3() { Version::TLS_1_3 } else { Version::TLS_1_2 };
        let (_, _, Bulk { mode, key_len, hash, .. }) = self.row()?;
        Some(Protection { version, mode: (*mode)?, key_len: *key_len, hash: *hash })
    }

    pub(super) fn is_tls_1_3(self) -> bool {
        self.0 >> 8 == 0x13
    }

    fn row(self) -> Option<&'static Row> {
        SUITES.binary_search_by_key(&self.0, |row| row.0).ok().map(|index| &SUITES[index])
    }
}

impl fmt::Display for CipherSuite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.row() {
            Some((_, "", bulk)) => write!(f, "TLS_{}", bulk.name),
            Some((_, exchange, bulk)) => write!(f, "TLS_{exchange}_WITH_{}", bulk.name),
            None => write!(f, "0x{:04x}", self.0),
        }
    }
}

/// How a version and a cipher suite protect records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protection {
    pub version: Version,
    pub mode: Mode,
    pub key_len: usize,
    /// The hash of HKDF or of the PRF.
    pub hash: Hash,
}

/// All but ChaCha20 are modes of AES.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Gcm,
    ChaCha20Poly1305,
    Ccm,
    Ccm8,
    Cbc { mac: Hash, encrypt_then_mac: bool },
}

/// The hash function of a MAC or of a key derivation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hash {
    Sha1,
    Sha256,
    Sha384,
}

impl Hash {
    pub fn hmac(self) -> ring::hmac::Algorithm {
        match self {
            Self::Sha1 => ring::hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            Self::Sha256 => ring::hmac::HMAC_SHA256,
            Self::Sha384 => ring::hmac::HMAC_SHA384,
        }
    }

    pub fn output_len(self) -> usize {
        self.hmac().digest_algorithm().output_len()
    }
}

impl Protection {
    pub fn is_tls_1_3(self) -> bool {
        self.version == Version::TLS_1_3
    }

    /// Bytes in front of the ciphertext: a CBC IV, or part of the nonce (RFC 5288 §3, RFC 6655 §3).
    pub fn explicit_len(self) -> usize {
        match self.mode {
            Mode::Cbc { .. } => 16,
            Mode::Gcm | Mode::Ccm | Mode::Ccm8 if !self.is_tls_1_3() => 8,
            _ => 0,
        }
    }

    /// The length of the tag or the MAC.
    pub fn tag_len(self) -> usize {
        match self.mode {
            Mode::Cbc { mac, .. } => mac.output_len(),
            Mode::Ccm8 => 8,
            Mode::Gcm | Mode::ChaCha20Poly1305 | Mode::Ccm => 16,
        }
    }

    /// What a body without padding adds to its plaintext. None for CBC, which always pads.
    pub fn expansion(self) -> Option<usize> {
        let content_type = usize::from(self.is_tls_1_3());
        let padded = matches!(self.mode, Mode::Cbc { .. });
        (!padded).then(|| self.explicit_len() + content_type + self.tag_len())
    }
}

/// The part of a suite's name after the key exchange, and what it means.
#[derive(Clone, Copy)]
struct Bulk {
    name: &'static str,
    mode: Option<Mode>,
    key_len: usize,
    hash: Hash,
}

const fn aead(name: &'static str, mode: Mode, key_len: usize, hash: Hash) -> Bulk {
    Bulk { name, mode: Some(mode), key_len, hash }
}

const fn cbc(name: &'static str, key_len: usize, mac: Hash) -> Bulk {
    let hash = if matches!(mac, Hash::Sha384) { Hash::Sha384 } else { Hash::Sha256 };
    Bulk { name, mode: Some(Mode::Cbc { mac, encrypt_then_mac: false }), key_len, hash }
}

const fn unsupported(name: &'static str) -> Bulk {
    Bulk { name, mode: None, key_len: 0, hash: Hash::Sha256 }
}

const GCM_128: Bulk = aead("AES_128_GCM_SHA256", Mode::Gcm, 16, Hash::Sha256);
const GCM_256: Bulk = aead("AES_256_GCM_SHA384", Mode::Gcm, 32, Hash::Sha384);
const CHACHA: Bulk = aead("CHACHA20_POLY1305_SHA256", Mode::ChaCha20Poly1305, 32, Hash::Sha256);
const CCM_128: Bulk = aead("AES_128_CCM", Mode::Ccm, 16, Hash::Sha256);
const CCM_256: Bulk = aead("AES_256_CCM", Mode::Ccm, 32, Hash::Sha256);
const CCM_8_128: Bulk = aead("AES_128_CCM_8", Mode::Ccm8, 16, Hash::Sha256);
const CCM_8_256: Bulk = aead("AES_256_CCM_8", Mode::Ccm8, 32, Hash::Sha256);
const CCM_128_SHA256: Bulk = Bulk { name: "AES_128_CCM_SHA256", ..CCM_128 };
const CCM_8_128_SHA256: Bulk = Bulk { name: "AES_128_CCM_8_SHA256", ..CCM_8_128 };
const CBC_128_SHA: Bulk = cbc("AES_128_CBC_SHA", 16, Hash::Sha1);
const CBC_256_SHA: Bulk = cbc("AES_256_CBC_SHA", 32, Hash::Sha1);
const CBC_128_SHA256: Bulk = cbc("AES_128_CBC_SHA256", 16, Hash::Sha256);
const CBC_256_SHA256: Bulk = cbc("AES_256_CBC_SHA256", 32, Hash::Sha256);
const CBC_256_SHA384: Bulk = cbc("AES_256_CBC_SHA384", 32, Hash::Sha384);

/// The code, the key exchange (none in TLS 1.3) and the rest.
type Row = (u16, &'static str, Bulk);

/// Sorted by code.
static SUITES: &[Row] = &[
    (0x0002, "RSA", unsupported("NULL_SHA")),
    (0x0004, "RSA", unsupported("RC4_128_MD5")),
    (0x0005, "RSA", unsupported("RC4_128_SHA")),
    (0x000a, "RSA", unsupported("3DES_EDE_CBC_SHA")),
    (0x002f, "RSA", CBC_128_SHA),
    (0x0030, "DH_DSS", CBC_128_SHA),
    (0x0031, "DH_RSA", CBC_128_SHA),
    (0x0032, "DHE_DSS", CBC_128_SHA),
    (0x0033, "DHE_RSA", CBC_128_SHA),
    (0x0034, "DH_anon", CBC_128_SHA),
    (0x0035, "RSA", CBC_256_SHA),
    (0x0036, "DH_DSS", CBC_256_SHA),
    (0x0037, "DH_RSA", CBC_256_SHA),
    (0x0038, "DHE_DSS", CBC_256_SHA),
    (0x0039, "DHE_RSA", CBC_256_SHA),
    (0x003a, "DH_anon", CBC_256_SHA),
    (0x003c, "RSA", CBC_128_SHA256),
    (0x003d, "RSA", CBC_256_SHA256),
    (0x003e, "DH_DSS", CBC_128_SHA256),
    (0x003f, "DH_RSA", CBC_128_SHA256),
    (0x0040, "DHE_DSS", CBC_128_SHA256),
    (0x0041, "RSA", unsupported("CAMELLIA_128_CBC_SHA")),
    (0x0067, "DHE_RSA", CBC_128_SHA256),
    (0x0068, "DH_DSS", CBC_256_SHA256),
    (0x0069, "DH_RSA", CBC_256_SHA256),
    (0x006a, "DHE_DSS", CBC_256_SHA256),
    (0x006b, "DHE_RSA", CBC_256_SHA256),
    (0x006c, "DH_anon", CBC_128_SHA256),
    (0x006d, "DH_anon", CBC_256_SHA256),
    (0x0084, "RSA", unsupported("CAMELLIA_256_CBC_SHA")),
    (0x008c, "PSK", CBC_128_SHA),
    (0x008d, "PSK", CBC_256_SHA),
    (0x0090, "DHE_PSK", CBC_128_SHA),
    (0x0091, "DHE_PSK", CBC_256_SHA),
    (0x0094, "RSA_PSK", CBC_128_SHA),
    (0x0095, "RSA_PSK", CBC_256_SHA),
    (0x009c, "RSA", GCM_128),
    (0x009d, "RSA", GCM_256),
    (0x009e, "DHE_RSA", GCM_128),
    (0x009f, "DHE_RSA", GCM_256),
    (0x00a0, "DH_RSA", GCM_128),
    (0x00a1, "DH_RSA", GCM_256),
    (0x00a2, "DHE_DSS", GCM_128),
    (0x00a3, "DHE_DSS", GCM_256),
    (0x00a4, "DH_DSS", GCM_128),
    (0x00a5, "DH_DSS", GCM_256),
    (0x00a6, "DH_anon", GCM_128),
    (0x00a7, "DH_anon", GCM_256),
    (0x00a8, "PSK", GCM_128),
    (0x00a9, "PSK", GCM_256),
    (0x00aa, "DHE_PSK", GCM_128),
    (0x00ab, "DHE_PSK", GCM_256),
    (0x00ac, "RSA_PSK", GCM_128),
    (0x00ad, "RSA_PSK", GCM_256),
    (0x00ae, "PSK", CBC_128_SHA256),
    (0x00af, "PSK", CBC_256_SHA384),
    (0x00b2, "DHE_PSK", CBC_128_SHA256),
    (0x00b3, "DHE_PSK", CBC_256_SHA384),
    (0x00b6, "RSA_PSK", CBC_128_SHA256),
    (0x00b7, "RSA_PSK", CBC_256_SHA384),
    (0x00c6, "", unsupported("SM4_GCM_SM3")),
    (0x00c7, "", unsupported("SM4_CCM_SM3")),
    (0x1301, "", GCM_128),
    (0x1302, "", GCM_256),
    (0x1303, "", CHACHA),
    (0x1304, "", CCM_128_SHA256),
    (0x1305, "", CCM_8_128_SHA256),
    (0xc004, "ECDH_ECDSA", CBC_128_SHA),
    (0xc005, "ECDH_ECDSA", CBC_256_SHA),
    (0xc006, "ECDHE_ECDSA", unsupported("NULL_SHA")),
    (0xc007, "ECDHE_ECDSA", unsupported("RC4_128_SHA")),
    (0xc008, "ECDHE_ECDSA", unsupported("3DES_EDE_CBC_SHA")),
    (0xc009, "ECDHE_ECDSA", CBC_128_SHA),
    (0xc00a, "ECDHE_ECDSA", CBC_256_SHA),
    (0xc00e, "ECDH_RSA", CBC_128_SHA),
    (0xc00f, "ECDH_RSA", CBC_256_SHA),
    (0xc010, "ECDHE_RSA", unsupported("NULL_SHA")),
    (0xc011, "ECDHE_RSA", unsupported("RC4_128_SHA")),
    (0xc012, "ECDHE_RSA", unsupported("3DES_EDE_CBC_SHA")),
    (0xc013, "ECDHE_RSA", CBC_128_SHA),
    (0xc014, "ECDHE_RSA", CBC_256_SHA),
    (0xc018, "ECDH_anon", CBC_128_SHA),
    (0xc019, "ECDH_anon", CBC_256_SHA),
    (0xc01d, "SRP_SHA", CBC_128_SHA),
    (0xc01e, "SRP_SHA_RSA", CBC_128_SHA),
    (0xc01f, "SRP_SHA_DSS", CBC_128_SHA),
    (0xc020, "SRP_SHA", CBC_256_SHA),
    (0xc021, "SRP_SHA_RSA", CBC_256_SHA),
    (0xc022, "SRP_SHA_DSS", CBC_256_SHA),
    (0xc023, "ECDHE_ECDSA", CBC_128_SHA256),
    (0xc024, "ECDHE_ECDSA", CBC_256_SHA384),
    (0xc025, "ECDH_ECDSA", CBC_128_SHA256),
    (0xc026, "ECDH_ECDSA", CBC_256_SHA384),
    (0xc027, "ECDHE_RSA", CBC_128_SHA256),
    (0xc028, "ECDHE_RSA", CBC_256_SHA384),
    (0xc029, "ECDH_RSA", CBC_128_SHA256),
    (0xc02a, "ECDH_RSA", CBC_256_SHA384),
    (0xc02b, "ECDHE_ECDSA", GCM_128),
    (0xc02c, "ECDHE_ECDSA", GCM_256),
    (0xc02d, "ECDH_ECDSA", GCM_128),
    (0xc02e, "ECDH_ECDSA", GCM_256),
    (0xc02f, "ECDHE_RSA", GCM_128),
    (0xc030, "ECDHE_RSA", GCM_256),
    (0xc031, "ECDH_RSA", GCM_128),
    (0xc032, "ECDH_RSA", GCM_256),
    (0xc035, "ECDHE_PSK", CBC_128_SHA),
    (0xc036, "ECDHE_PSK", CBC_256_SHA),
    (0xc037, "ECDHE_PSK", CBC_128_SHA256),
    (0xc038, "ECDHE_PSK", CBC_256_SHA384),
    (0xc050, "RSA", unsupported("ARIA_128_GCM_SHA256")),
    (0xc051, "RSA", unsupported("ARIA_256_GCM_SHA384")),
    (0xc05c, "ECDHE_ECDSA", unsupported("ARIA_128_GCM_SHA256")),
    (0xc05d, "ECDHE_ECDSA", unsupported("ARIA_256_GCM_SHA384")),
    (0xc060, "ECDHE_RSA", unsupported("ARIA_128_GCM_SHA256")),
    (0xc061, "ECDHE_RSA", unsupported("ARIA_256_GCM_SHA384")),
    (0xc072, "ECDHE_ECDSA", unsupported("CAMELLIA_128_CBC_SHA256")),
    (0xc073, "ECDHE_ECDSA", unsupported("CAMELLIA_256_CBC_SHA384")),
    (0xc076, "ECDHE_RSA", unsupported("CAMELLIA_128_CBC_SHA256")),
    (0xc077, "ECDHE_RSA", unsupported("CAMELLIA_256_CBC_SHA384")),
    (0xc09c, "RSA", CCM_128),
    (0xc09d, "RSA", CCM_256),
    (0xc09e, "DHE_RSA", CCM_128),
    (0xc09f, "DHE_RSA", CCM_256),
    (0xc0a0, "RSA", CCM_8_128),
    (0xc0a1, "RSA", CCM_8_256),
    (0xc0a2, "DHE_RSA", CCM_8_128),
    (0xc0a3, "DHE_RSA", CCM_8_256),
    (0xc0a4, "PSK", CCM_128),
    (0xc0a5, "PSK", CCM_256),
    (0xc0a6, "DHE_PSK", CCM_128),
    (0xc0a7, "DHE_PSK", CCM_256),
    (0xc0a8, "PSK", CCM_8_128),
    (0xc0a9, "PSK", CCM_8_256),
    (0xc0aa, "PSK_DHE", CCM_8_128),
    (0xc0ab, "PSK_DHE", CCM_8_256),
    (0xc0ac, "ECDHE_ECDSA", CCM_128),
    (0xc0ad, "ECDHE_ECDSA", CCM_256),
    (0xc0ae, "ECDHE_ECDSA", CCM_8_128),
    (0xc0af, "ECDHE_ECDSA", CCM_8_256),
    (0xcca8, "ECDHE_RSA", CHACHA),
    (0xcca9, "ECDHE_ECDSA", CHACHA),
    (0xccaa, "DHE_RSA", CHACHA),
    (0xccab, "PSK", CHACHA),
    (0xccac, "ECDHE_PSK", CHACHA),
    (0xccad, "DHE_PSK", CHACHA),
    (0xccae, "RSA_PSK", CHACHA),
    (0xd001, "ECDHE_PSK", GCM_128),
    (0xd002, "ECDHE_PSK", GCM_256),
    (0xd003, "ECDHE_PSK", CCM_8_128_SHA256),
    (0xd005, "ECDHE_PSK", CCM_128_SHA256),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suites_are_sorted_and_named_as_iana_names_them() {
        assert!(SUITES.is_sorted_by(|a, b| a.0 < b.0));
        let name = |code| CipherSuite(code).to_string();
        assert_eq!(name(0x1305), "TLS_AES_128_CCM_8_SHA256");
        assert_eq!(name(0xc02f), "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256");
        assert_eq!(name(0x000a), "TLS_RSA_WITH_3DES_EDE_CBC_SHA");
        assert_eq!(name(0xfafa), "0xfafa");
        assert_eq!(CipherSuite(0x000a).protection(), None);
    }

    #[test]
    fn the_key_exchange_never_makes_a_suite_unsupported() {
        // RFC 5288, 5289, 6655, 7905 and 8442.
        let defined =
            [0x009c..=0x00a7, 0xc023..=0xc032, 0xc09c..=0xc0ab, 0xcca8..=0xccae, 0xd001..=0xd003];
        for suite in defined.into_iter().flatten().map(CipherSuite) {
            assert!(suite.protection().is_some(), "{suite}");
        }
    }
}
