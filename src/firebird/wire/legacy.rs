//! The password of Firebird 2.5 and of Legacy_Auth. What is sent is a DES hash of its first eight
//! bytes, and whoever reads that hash can log in with it.

use std::fmt;

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

pub const PLUGIN: &str = "Legacy_Auth";

const SALT: &str = "9z";

/// As it crosses the network.
pub fn hash(password: &[u8]) -> Zeroizing<Vec<u8>> {
    #[expect(deprecated, reason = "the server knows no other")]
    let salted = crypt3_rs::crypt::unix::hash_with(SALT, password);
    let salted = Zeroizing::new(salted.map(Into::<String>::into).unwrap_or_default());
    Zeroizing::new(salted.bytes().skip(SALT.len()).collect())
}

/// Tells whether two such passwords are the same, and is of no use for logging in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SentPassword([u8; 32]);

impl SentPassword {
    pub fn of_hash(hash: &[u8]) -> Self {
        Self(Sha256::digest(hash).into())
    }

    pub fn of_password(password: &[u8]) -> Self {
        Self::of_hash(&hash(password))
    }

    /// Nothing for the data of another plugin.
    pub fn of_plugin(plugin: &str, data: &[u8]) -> Option<Self> {
        (plugin.eq_ignore_ascii_case(PLUGIN) && !data.is_empty()).then(|| Self::of_hash(data))
    }
}

impl fmt::Debug for SentPassword {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("SentPassword")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_eight_bytes_count() {
        assert_eq!(*hash(b"masterkey"), b"QP3LMZ/MJh.");
        assert_eq!(
            SentPassword::of_password(b"masterke"),
            SentPassword::of_hash(b"QP3LMZ/MJh.")
        );
        assert_ne!(
            SentPassword::of_password(b"masterk"),
            SentPassword::of_password(b"masterke")
        );
    }
}
