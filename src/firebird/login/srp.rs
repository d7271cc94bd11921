//! SRP as Firebird does it, for either side. Secret exponents are used in constant time.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, OnceLock};

use crypto_bigint::modular::{ConstMontyForm, ConstMontyParams};
use crypto_bigint::{U192, U256, U384, U1024, Uint, const_monty_params};
use parking_lot::Mutex;
use sha1::{Digest, Sha1};
use sha2::{Sha224, Sha256, Sha384, Sha512};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::powers::Powers;
use crate::firebird::Plugin;
use crate::firebird::wire::Reader;

const_monty_params!(
    Prime,
    U1024,
    concat!(
        "E67D2E994B2F900C3F41F08F5BB2627ED0D49EE1FE767A52EFCD565CD6E768812C3E1E9CE8F0A8BEA6CB13CD29DDEBF7",
        "A96D4A93B55D488DF099A15C89DCB0640738EB2CBDD9A8F7BAB561AB1B0DC1C6CDABF303264A08D1BCA932D1F1EE428B",
        "619D970F342ABA9A65793B8B2F041AE5364350C16F735F56ECBCA87BD57B29E7"
    ),
    "The modulus N of Firebird's group."
);

pub(super) type Element = ConstMontyForm<Prime, { U1024::LIMBS }>;

/// The key that both sides reach, and that keys the cipher.
pub type SessionKey = Zeroizing<[u8; 20]>;

const HASH_BITS: u32 = 160;

struct Group {
    /// The generator's, for exponents up to the product of two hashes.
    powers: Powers,
    multiplier: Element,
    /// H(N) to the power of H(g), where RFC 5054 has an exclusive or.
    proof_prefix: Vec<u8>,
}

static GROUP: LazyLock<Group> = LazyLock::new(|| {
    let prime = Prime::PARAMS.modulus().get().to_be_bytes();
    let generator = U1024::from_u8(2);
    let element = |hash: [u8; 20]| Element::new(&integer(&hash));
    Group {
        powers: Powers::new(Element::new(&generator), 2 * HASH_BITS),
        multiplier: element(sha1(&[&prime, &generator.to_be_bytes()])),
        proof_prefix: bytes(
            &element(sha1(&[&prime])).pow(&integer::<{ U192::LIMBS }>(&sha1(&[&[2]]))),
        ),
    }
});

/// A user name and H(user:password), which is all that either side needs of the password.
pub struct Credential {
    user: String,
    hash: Zeroizing<[u8; 20]>,
    /// For the salt that we give to clients.
    own: OnceLock<Salted>,
    /// For the salt that a server gave last. It changes only when the password is set.
    servers: Mutex<Option<Salted>>,
}

struct Salted {
    salt: Vec<u8>,
    /// The verifier times the multiplier, which hides the server's public key.
    mask: Element,
}

/// Keeps each credential from one login to the next, so that its verifiers are worked out once.
#[derive(Default)]
pub struct Credentials(Mutex<HashMap<String, Vec<Arc<Credential>>>>);

impl Credentials {
    pub fn get(&self, user: &str, password: &str) -> Arc<Credential> {
        let wanted = Credential::new(user, password);
        let mut all = self.0.lock();
        let kept = all.entry(user.to_owned()).or_default();
        let is_wanted = |one: &&Arc<Credential>| bool::from(one.hash.ct_eq(&*wanted.hash));
        if let Some(found) = kept.iter().find(is_wanted) {
            return Arc::clone(found);
        }
        let new = Arc::new(wanted);
        kept.push(Arc::clone(&new));
        new
    }

    pub fn forget(&self) {
        self.0.lock().clear();
    }
}

impl Credential {
    /// `user` is the name as Firebird keeps it.
    pub fn new(user: &str, password: &str) -> Self {
        let hash = Zeroizing::new(sha1(&[user.as_bytes(), b":", password.as_bytes()]));
        Self {
            user: user.to_owned(),
            hash,
            own: OnceLock::new(),
            servers: Mutex::default(),
        }
    }

    fn salted(&self, salt: Vec<u8>) -> Salted {
        let mask = GROUP.multiplier * GROUP.powers.raise(&self.exponent(&salt), HASH_BITS);
        Salted { salt, mask }
    }

    fn own(&self) -> std::io::Result<&Salted> {
        if let Some(salted) = self.own.get() {
            return Ok(salted);
        }
        let mut salt: [u8; 32] = random()?;
        // Some clients read the salt as a number, and lose a leading zero.
        salt[0] |= 0x10;
        Ok((self.own).get_or_init(|| self.salted(hex::encode_upper(salt).into())))
    }

    fn servers_mask(&self, salt: &[u8]) -> Element {
        let mut last = self.servers.lock();
        last.take_if(|last| last.salt != salt);
        last.get_or_insert_with(|| self.salted(salt.into())).mask
    }

    fn exponent(&self, salt: &[u8]) -> U192 {
        integer(&sha1(&[salt, &*self.hash]))
    }

    fn proof(
        &self,
        plugin: Plugin,
        salt: &[u8],
        client: &[u8],
        server: &[u8],
        key: &SessionKey,
    ) -> Vec<u8> {
        let user = sha1(&[self.user.as_bytes()]);
        let parts = [
            &GROUP.proof_prefix,
            shortest(&user),
            salt,
            client,
            server,
            &**key,
        ];
        match plugin {
            Plugin::Srp => hash::<Sha1>(&parts),
            Plugin::Srp224 => hash::<Sha224>(&parts),
            Plugin::Srp256 => hash::<Sha256>(&parts),
            Plugin::Srp384 => hash::<Sha384>(&parts),
            Plugin::Srp512 => hash::<Sha512>(&parts),
        }
    }
}

/// The side that proves that it knows the password.
pub struct Prover {
    secret: U256,
    public: Vec<u8>,
}

impl Prover {
    pub fn new() -> std::io::Result<Self> {
        let secret = random_secret()?;
        Ok(Self {
            secret,
            public: bytes(&GROUP.powers.raise(&secret, U256::BITS)),
        })
    }

    /// A, as hex text.
    pub fn public_key(&self) -> Vec<u8> {
        hex::encode_upper(&self.public).into()
    }

    /// The proof as hex text and the key, or nothing if the challenge is malformed.
    pub fn answer(
        &self,
        credential: &Credential,
        plugin: Plugin,
        challenge: &[u8],
    ) -> Option<(Vec<u8>, SessionKey)> {
        let mut reader = Reader::new(challenge);
        let mut part = || {
            reader
                .little_u16()
                .and_then(|length| reader.take(length.into()))
                .ok()
        };
        let (salt, (server, server_bytes)) = (part()?, public_key(part()?)?);
        let x = credential.exponent(salt);
        let scramble: U384 = integer(&sha1(&[&self.public, &server_bytes]));
        let base = server - credential.servers_mask(salt);
        let exponent = scramble
            .wrapping_mul(&x)
            .wrapping_add(&self.secret.resize());
        let key = session_key(&base.pow_bounded_exp(&exponent, 2 * HASH_BITS + 1));
        let proof = credential.proof(plugin, salt, &self.public, &server_bytes, &key);
        Some((hex::encode_upper(proof).into(), key))
    }
}

/// The side that checks. Its secret is new for each login, so no proof can be replayed.
pub struct Verifier {
    salt: Vec<u8>,
    secret: U256,
    public: Vec<u8>,
}

impl Verifier {
    pub fn new(credential: &Credential) -> std::io::Result<Self> {
        let (Salted { salt, mask }, secret) = (credential.own()?, random_secret()?);
        Ok(Self {
            salt: salt.clone(),
            secret,
            public: bytes(&(*mask + GROUP.powers.raise(&secret, U256::BITS))),
        })
    }

    /// The salt and B.
    pub fn challenge(&self) -> Vec<u8> {
        let parts = [self.salt.clone(), hex::encode_upper(&self.public).into()];
        parts
            .iter()
            .flat_map(|part| [&(part.len() as u16).to_le_bytes(), &part[..]].concat())
            .collect()
    }

    /// The proof that a client with this public key must give, or nothing if the key is not valid.
    pub fn expect(
        &self,
        credential: &Credential,
        plugin: Plugin,
        client_key: &[u8],
    ) -> Option<Expected> {
        let (client, client_bytes) = public_key(client_key)?;
        let scramble: U384 = integer(&sha1(&[&client_bytes, &self.public]));
        // Unlike a server we know x, so the verifier to the power of u is g to the power of ux.
        let exponent = scramble.wrapping_mul(&credential.exponent(&self.salt));
        let base = client * GROUP.powers.raise(&exponent, 2 * HASH_BITS);
        let key = session_key(&base.pow(&self.secret));
        Some(Expected {
            proof: credential.proof(plugin, &self.salt, &client_bytes, &self.public, &key),
            key,
        })
    }
}

pub struct Expected {
    proof: Vec<u8>,
    key: SessionKey,
}

impl Expected {
    /// The key, if `proof` is right.
    pub fn check(self, proof: &[u8]) -> Option<SessionKey> {
        let (given, expected): (U1024, U1024) = (integer(&from_hex(proof)?), integer(&self.proof));
        bool::from(given.to_be_bytes().ct_eq(&expected.to_be_bytes())).then_some(self.key)
    }
}

pub fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(bytes)
}

fn random_secret() -> std::io::Result<U256> {
    random::<32>().map(|bytes| integer(&bytes))
}

/// A key below 2 modulo N would fix the session key whatever the password.
fn public_key(text: &[u8]) -> Option<(Element, Vec<u8>)> {
    let bytes = from_hex(text)?;
    let element = Element::new(&integer(&bytes));
    (element.retrieve() > U1024::ONE).then_some((element, bytes))
}

/// The shortest bytes of a number of up to 1024 bits. Its hex text is often of odd length.
fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    let padding: &[u8] = if text.len() % 2 == 1 { b"0" } else { b"" };
    let bytes = hex::decode([padding, text].concat()).ok()?;
    Some(shortest(&bytes).to_vec()).filter(|bytes| bytes.len() <= U1024::BYTES)
}

/// Callers pass no more bytes than the integer has.
fn integer<const LIMBS: usize>(big_endian: &[u8]) -> Uint<LIMBS> {
    let mut padded = Zeroizing::new(vec![0; Uint::<LIMBS>::BYTES - big_endian.len()]);
    padded.extend(big_endian);
    Uint::from_be_slice(&padded)
}

fn shortest(big_endian: &[u8]) -> &[u8] {
    &big_endian[big_endian.iter().take_while(|&&byte| byte == 0).count()..]
}

fn bytes(element: &Element) -> Vec<u8> {
    shortest(&element.retrieve().to_be_bytes()).to_vec()
}

fn session_key(shared: &Element) -> SessionKey {
    Zeroizing::new(sha1(&[&Zeroizing::new(bytes(shared))]))
}

fn hash<D: Digest>(parts: &[&[u8]]) -> Vec<u8> {
    parts
        .iter()
        .fold(D::new(), D::chain_update)
        .finalize()
        .to_vec()
}

fn sha1(parts: &[&[u8]]) -> [u8; 20] {
    parts
        .iter()
        .fold(Sha1::new(), Sha1::chain_update)
        .finalize()
        .into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_in(
        ours: &Credential,
        theirs: &Credential,
        plugin: Plugin,
    ) -> Option<(SessionKey, SessionKey)> {
        let (prover, verifier) = (Prover::new().unwrap(), Verifier::new(ours).unwrap());
        let (proof, key) = prover
            .answer(theirs, plugin, &verifier.challenge())
            .unwrap();
        Some((
            verifier
                .expect(ours, plugin, &prover.public_key())?
                .check(&proof)?,
            key,
        ))
    }

    #[test]
    fn only_the_right_password_reaches_the_key() {
        // This name's hash starts with a zero byte.
        let right = Credential::new("U206", "secret");
        for plugin in [Plugin::Srp, Plugin::Srp256, Plugin::Srp512] {
            let (server_key, client_key) = log_in(&right, &right, plugin).unwrap();
            assert_eq!(server_key, client_key);
            assert!(log_in(&right, &Credential::new("U206", "Secret"), plugin).is_none());
        }
    }

    #[test]
    fn a_kept_credential_follows_the_password_and_the_servers_salt() {
        let credentials = Credentials::default();
        let kept = credentials.get("APP", "one");
        assert!(Arc::ptr_eq(&kept, &credentials.get("APP", "one")));
        assert!(log_in(&credentials.get("APP", "two"), &kept, Plugin::Srp).is_none());
        // Each of these servers has a salt of its own.
        let servers = [(); 2].map(|()| Credential::new("APP", "one"));
        for server in servers.iter().chain(&servers) {
            assert!(log_in(server, &kept, Plugin::Srp).is_some());
        }
        let [first, second] = [(); 2].map(|()| Verifier::new(&kept).unwrap());
        assert_eq!(first.salt, second.salt);
        assert_ne!(first.public, second.public);
    }

    #[test]
    fn keys_that_need_no_password_are_refused() {
        let prime = Prime::PARAMS.modulus().get();
        let weak = [
            U1024::ZERO,
            U1024::ONE,
            prime,
            prime.wrapping_add(&U1024::ONE),
        ];
        let texts = weak.map(|key| hex::encode(key.to_be_bytes()));
        for text in texts
            .iter()
            .map(String::as_str)
            .chain(["", "xyz", &"f".repeat(257)])
        {
            assert!(public_key(text.as_bytes()).is_none(), "{text}");
        }
        assert_eq!(
            public_key(b"0abC").unwrap().1,
            public_key(b"ABC").unwrap().1
        );
    }
}
