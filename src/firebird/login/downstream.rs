//! Checking a client's password as a server would.

use std::io;

use super::srp::{Credential, SessionKey, Verifier, random};
use crate::firebird::transport::{Keystream, LOGIN_PACKET_LIMIT, Leg, iv_length};
use crate::firebird::wire::handshake::{Connect, Key, Step, Terms, Turn};
use crate::firebird::wire::{Response, Stop};
use crate::firebird::{Cipher, Plugin};

/// The allowed plugins that the client lists, starting with [`choose_plugin`]'s.
pub fn shared_plugins(connect: &Connect, allowed: &[Plugin]) -> Vec<Plugin> {
    let first = choose_plugin(connect, allowed);
    let mut shared: Vec<Plugin> = listed(connect, allowed).collect();
    shared.sort_by_key(|&plugin| Some(plugin) != first);
    shared
}

/// The client's first plugin if it is allowed, or else the best allowed one that it has.
pub fn choose_plugin(connect: &Connect, allowed: &[Plugin]) -> Option<Plugin> {
    let first = Plugin::from_name(&connect.plugin());
    listed(connect, allowed).min_by_key(|&plugin| Some(plugin) != first)
}

/// Firebird goes by the list alone: a first plugin that is not in it does not count.
fn listed(connect: &Connect, allowed: &[Plugin]) -> impl Iterator<Item = Plugin> {
    let names = connect.plugin_list();
    let is_named =
        move |plugin: &Plugin| (names.iter()).any(|name| Plugin::from_name(name) == Some(*plugin));
    allowed.iter().copied().filter(is_named)
}

/// Why a client was not let in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("the password is wrong")]
    WrongProof,
    #[error("its public key is not valid")]
    BadKey,
    #[error("it sent another packet before it had proved the password")]
    OutOfTurn,
}

/// Accepts the client on `terms`, and challenges it.
pub async fn verify(
    client: &mut Leg,
    connect: &Connect,
    terms: Terms,
    plugin: Plugin,
    credential: &Credential,
) -> io::Result<Result<SessionKey, Denied>> {
    let verifier = Verifier::new(credential)?;
    let mut public_key = connect.plugin_data();
    let switches = public_key.is_empty() || Plugin::from_name(&connect.plugin()) != Some(plugin);
    client
        .send(&terms.cond_accept(
            plugin.name(),
            &if switches {
                Vec::new()
            } else {
                verifier.challenge()
            },
        ))
        .await?;
    if terms.compressed() {
        client.start_compression();
    }
    if switches {
        let Some(turn) = next_turn(client, terms).await? else {
            return Ok(Err(Denied::OutOfTurn));
        };
        public_key = turn.data;
        client
            .send(&Turn::cont_auth(plugin.name(), "", &verifier.challenge()))
            .await?;
    }
    // Worked out while the client works out its own.
    let expected = verifier.expect(credential, plugin, &public_key);
    Ok(match (next_turn(client, terms).await?, expected) {
        (None, _) => Err(Denied::OutOfTurn),
        (_, None) => Err(Denied::BadKey),
        (Some(proof), Some(expected)) => expected.check(&proof.data).ok_or(Denied::WrongProof),
    })
}

async fn next_turn(client: &mut Leg, terms: Terms) -> io::Result<Option<Turn>> {
    let step = client.receive(LOGIN_PACKET_LIMIT, |reader| {
        match Step::read(reader, terms.protocol()) {
            Err(Stop::Opcode(_)) => Ok(None),
            step => step.map(Some),
        }
    });
    match step.await? {
        Some(Step::ContAuth(turn)) => Ok(Some(turn)),
        Some(Step::Disconnect) => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(None),
    }
}

/// The ciphers that a client has been offered.
pub struct Offer {
    key: SessionKey,
    keys: Vec<Key>,
}

impl Offer {
    /// Ends the login with a keys list of `ciphers`, each with a new IV.
    pub async fn send(client: &mut Leg, key: SessionKey, ciphers: &[Cipher]) -> io::Result<Self> {
        let mut keys = Vec::new();
        for &cipher in ciphers {
            let (length, nonce) = iv_length(cipher);
            let mut iv: Vec<u8> = random::<16>()?.into_iter().take(nonce).collect();
            iv.resize(length, 0);
            keys.push(Key {
                cipher: cipher.name().to_owned(),
                iv,
            });
        }
        client
            .send(&Response::success(0, &Key::write_list(&keys)))
            .await?;
        Ok(Self { key, keys })
    }

    /// Starts the cipher that the client named, unless it was not offered.
    pub fn start(self, client: &mut Leg, name: &str) -> io::Result<()> {
        let offered = self
            .keys
            .iter()
            .find(|key| key.cipher.eq_ignore_ascii_case(name));
        let (cipher, key) = Cipher::from_name(name).zip(offered).ok_or_else(|| {
            io::Error::new(
                io::ErrorKind::InvalidData,
                "a cipher that the server or encryption.ciphers does not allow",
            )
        })?;
        client.start_cipher(|| Keystream::new(cipher, &*self.key, &key.iv))
    }
}
