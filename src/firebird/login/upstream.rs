//! Logging in to a server as a client would. Only SRP is used here, so the password never leaves.

use super::srp::{Credential, Prover, SessionKey};
use crate::firebird::transport::{Keystream, LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::handshake::{Connect, Key, Step, Terms, Turn};
use crate::firebird::wire::{Failure, error_code, protocol};
use crate::firebird::{Cipher, Error, Plugin};

/// A login that the server has accepted to begin.
pub struct Greeted {
    pub terms: Terms,
    /// The server will not encrypt, and expects the proof inside the attach.
    pub ends_in_attach: bool,
    prover: Prover,
    plugins: Vec<Plugin>,
    turn: Turn,
}

/// A login that the server has let in.
pub struct LoggedIn {
    key: SessionKey,
    offered: Vec<Key>,
    protocol: u16,
}

/// Sends `connect` with our own public key, and reads the terms. Nothing is proved yet.
pub async fn greet(
    server: &mut Leg,
    connect: &Connect,
    plugins: &[Plugin],
) -> Result<Greeted, Error> {
    let prover = Prover::new()?;
    let names: Vec<&str> = plugins.iter().map(|plugin| plugin.name()).collect();
    server
        .send(&connect.with_plugins(&names, &prover.public_key()).packet())
        .await?;
    let (terms, turn, ends_in_attach) = match next_step(server, 0).await? {
        Step::CondAccept(terms, turn) => (terms, turn, false),
        Step::Accept(terms, _) if terms.protocol() < protocol::PLUGINS => {
            return Err(Error::OldServer);
        }
        Step::Accept(terms, turn) => (terms, turn, true),
        Step::Reject => return Err(Error::OldServer),
        _ => return Err(Error::Unexpected),
    };
    if terms.compressed() {
        server.start_compression();
    }
    let greeted = Greeted {
        terms,
        ends_in_attach,
        prover,
        plugins: plugins.to_vec(),
        turn,
    };
    greeted.plugin().map(|_| greeted)
}

/// Greets as a client of Firebird 2.5 would, and gives the protocol. The login follows in the attach.
pub async fn greet_legacy(server: &mut Leg, database: &str) -> Result<u16, Error> {
    server.send(&Connect::legacy(database).packet()).await?;
    match next_step(server, 0).await? {
        Step::Accept(terms, _) if terms.protocol() < protocol::PLUGINS => Ok(terms.protocol()),
        _ => Err(Error::Unexpected),
    }
}

impl Greeted {
    /// Our answer to the server's last turn: the public key if it switched plugins, else the proof.
    pub fn answer(&self, credential: &Credential) -> Result<(Turn, Option<SessionKey>), Error> {
        let plugin = self.plugin()?;
        let turn = |data: Vec<u8>| Turn {
            data,
            plugin: plugin.name().to_owned(),
        };
        if self.turn.data.is_empty() {
            return Ok((turn(self.prover.public_key()), None));
        }
        let (proof, key) = self
            .prover
            .answer(credential, plugin, &self.turn.data)
            .ok_or(Error::Unexpected)?;
        Ok((turn(proof), Some(key)))
    }

    pub fn plugin_list(&self) -> String {
        self.plugins
            .iter()
            .map(|plugin| plugin.name())
            .collect::<Vec<_>>()
            .join(",")
    }

    /// Proves the password, following the server from plugin to plugin.
    pub async fn prove(
        mut self,
        server: &mut Leg,
        credential: &Credential,
    ) -> Result<LoggedIn, Error> {
        let mut key = self.send_answer(server, credential).await?;
        let (_, keys) = self.finish(server, credential, &mut key).await?;
        // A server that lets us in before any proof is not the one that we meant.
        Ok(LoggedIn {
            key: key.ok_or(Error::Unexpected)?,
            offered: Key::read_list(&keys),
            protocol: self.terms.protocol(),
        })
    }

    /// Answers the server's turns until it sends a response, and gives that one's object and data.
    pub async fn finish(
        &mut self,
        server: &mut Leg,
        credential: &Credential,
        key: &mut Option<SessionKey>,
    ) -> Result<(u16, Vec<u8>), Error> {
        for _ in 0..=2 * self.plugins.len() {
            match next_step(server, self.terms.protocol()).await? {
                Step::Response { object, data, .. } => return Ok((object, data)),
                Step::ContAuth(turn) => {
                    self.turn.data = turn.data;
                    if !turn.plugin.is_empty() {
                        self.turn.plugin = turn.plugin;
                    }
                }
                _ => break,
            }
            *key = self.send_answer(server, credential).await?;
        }
        Err(Error::Unexpected)
    }

    async fn send_answer(
        &self,
        server: &mut Leg,
        credential: &Credential,
    ) -> Result<Option<SessionKey>, Error> {
        let (turn, key) = self.answer(credential)?;
        server
            .send(&Turn::cont_auth(
                &turn.plugin,
                &self.plugin_list(),
                &turn.data,
            ))
            .await?;
        Ok(key)
    }

    /// The plugin whose turn it is.
    pub fn plugin(&self) -> Result<Plugin, Error> {
        match Plugin::from_name(&self.turn.plugin).filter(|plugin| self.plugins.contains(plugin)) {
            Some(plugin) => Ok(plugin),
            None if self.turn.plugin.is_empty() => Err(Error::NoSrp),
            // Firebird adds the last plugin of its AuthServer to those that the client has, and
            // comes to it once they have all failed on the user or the password. With none in
            // common it answers with another error at once.
            None => Err(Failure::new(error_code::LOGIN).into()),
        }
    }
}

impl LoggedIn {
    /// Those of `allowed` that the server offered and that can work on this protocol.
    pub fn ciphers(&self, allowed: &[Cipher]) -> Vec<Cipher> {
        allowed
            .iter()
            .copied()
            .filter(|&cipher| self.keystream(cipher).is_some())
            .collect()
    }

    pub async fn encrypt(self, server: &mut Leg, cipher: Cipher) -> Result<(), Error> {
        server.await_flush().await;
        server.send(&Step::crypt(cipher.name())).await?;
        server.start_cipher(|| self.keystream(cipher))?;
        match next_step(server, self.protocol).await? {
            Step::Response { .. } => Ok(()),
            _ => Err(Error::Unexpected),
        }
    }

    fn keystream(&self, cipher: Cipher) -> Option<Keystream> {
        // Before protocol 16 a keys list cannot carry an IV.
        let usable = cipher == Cipher::Arc4 || self.protocol >= protocol::CIPHER_IV;
        let key = self
            .offered
            .iter()
            .find(|key| usable && Cipher::from_name(&key.cipher) == Some(cipher))?;
        Keystream::new(cipher, &*self.key, &key.iv)
    }
}

/// The server's next packet, unless it is an error.
async fn next_step(server: &mut Leg, protocol: u16) -> Result<Step, Error> {
    match server
        .receive(LOGIN_PACKET_LIMIT, |reader| Step::read(reader, protocol))
        .await?
    {
        Step::Response {
            failure: Some(failure),
            ..
        } => Err(failure.into()),
        step => Ok(step),
    }
}
