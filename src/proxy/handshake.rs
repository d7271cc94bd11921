//! From a client's first packet to its attach: run both logins ourselves if we know the password,
//! or else let the two sides log in through us.

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Proxy;
use super::peer::Peer;
use crate::firebird::login::downstream::{self, Denied, Offer};
use crate::firebird::login::srp::Credential;
use crate::firebird::login::upstream;
use crate::firebird::transport::{LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::attach::Attach;
use crate::firebird::wire::handshake::{Connect, CryptLevel, Step};
use crate::firebird::wire::{
    Failure, Packet, Parsed, Reader, Response, Stop, clumplet, error_code, op,
};
use crate::model::cause::Cause;
use crate::rules::unaudited_connection::Unaudited;
use crate::settings::{Login, Plugin, Settings};

/// Shorter than the login's, so that a client hears why.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The first protocol with authentication plugins and encryption.
const PLUGIN_PROTOCOL: u16 = 13;

/// A connection that is ready to be relayed.
pub struct Opened {
    pub server: Leg,
    pub protocol: u16,
    pub reason: Option<Unaudited>,
    /// The ends may yet start a cipher and go on with their own zlib streams, which works only if
    /// each has seen exactly what the other sent.
    pub verbatim: bool,
}

/// Why a connection ends before it is relayed.
pub enum Closed {
    /// A side left, or the server turned the client away.
    Quietly,
    Refused(Refusal),
}

pub struct Refusal {
    pub cause: Cause,
    /// The error for the client.
    pub code: u32,
    pub reason: String,
    pub fix: &'static str,
    /// How long to keep the client waiting for the error.
    pub delay: Duration,
}

impl Closed {
    pub fn refused(code: u32, reason: impl Into<String>, fix: &'static str) -> Self {
        Self::Refused(Refusal {
            cause: Cause::Refused,
            code,
            reason: reason.into(),
            fix,
            delay: Duration::ZERO,
        })
    }
}

impl From<io::Error> for Closed {
    fn from(error: io::Error) -> Self {
        if error.kind() != io::ErrorKind::InvalidData {
            return Self::Quietly;
        }
        let fix = "Check that the client and the upstream both speak Firebird's protocol.";
        Self::refused(
            error_code::CONNECT_REJECT,
            format!("the login had {error}"),
            fix,
        )
    }
}

pub struct Handshake<'a> {
    pub proxy: &'a Proxy,
    pub settings: &'a Settings,
    pub peer: &'a Peer,
    pub client: &'a mut Leg,
    pub connect: &'a Connect,
    pub user: Option<&'a str>,
}

impl Handshake<'_> {
    pub async fn run(mut self) -> Result<Opened, Closed> {
        let level = self.connect.crypt_level();
        if self.settings.encryption.require && level == CryptLevel::Disabled {
            return Err(must_encrypt(error_code::WIRECRYPT_INCOMPATIBLE));
        }
        let database = clumplet::text(&self.connect.path);
        let settings = self.settings;
        let Some(login) = self
            .user
            .and_then(|user| settings.login_for(user, &database))
        else {
            return self.pass_through(Unaudited::NoLogin).await;
        };
        // A client that will not encrypt is audited from the wire, and the server judges it itself.
        let may_encrypt = level != CryptLevel::Disabled
            && self.connect.newest_protocol() >= Some(PLUGIN_PROTOCOL);
        let Some(plugin) = downstream::choose_plugin(self.connect, &settings.encryption.plugins)
            .filter(|_| may_encrypt)
        else {
            return self.pass_through(Unaudited::NoSrp).await;
        };
        if !self.proxy.is_usable(settings, login, &database).await {
            return self.pass_through(Unaudited::StaleLogin).await;
        }
        if self.proxy.upstream_is_plaintext.load(Ordering::Relaxed) {
            let mut server = self.dial().await?;
            server.send(&self.connect.packet()).await?;
            if server
                .peek(LOGIN_PACKET_LIMIT, |reader| reader.word())
                .await?
                .0
                != op::COND_ACCEPT
            {
                return self.relay_login(server, Unaudited::NoSrp).await;
            }
            self.proxy
                .upstream_is_plaintext
                .store(false, Ordering::Relaxed);
        }
        let mut server = self.dial().await?;
        let reason =
            match upstream::greet(&mut server, self.connect, &settings.encryption.plugins).await {
                Ok(greeted) if !greeted.ends_in_attach => {
                    return self
                        .terminate(server, greeted, login, plugin, &database)
                        .await;
                }
                Ok(_) => {
                    self.proxy
                        .upstream_is_plaintext
                        .store(true, Ordering::Relaxed);
                    Unaudited::NoSrp
                }
                Err(upstream::Error::Io(error)) => return Err(error.into()),
                Err(_) => Unaudited::NoSrp,
            };
        // The client has heard nothing yet, so it can still do whatever it would do without us.
        let _ = server.send(&Packet::new(op::DISCONNECT)).await;
        self.pass_through(reason).await
    }

    async fn dial(&self) -> Result<Leg, Closed> {
        let upstream = &self.settings.upstream;
        let dialled = tokio::time::timeout(CONNECT_TIMEOUT, Leg::connect(upstream)).await;
        dialled.unwrap_or_else(|elapsed| Err(elapsed.into())).map_err(|error| {
            let fix = "Check that Firebird is running, and the upstream setting. `fbaudit check` tries it.";
            Closed::refused(error_code::CONNECT_REJECT, format!("Firebird at {upstream} cannot be reached: {error}"), fix)
        })
    }

    /// Checks the client's proof, and only then proves the same password to the server.
    async fn terminate(
        &mut self,
        mut server: Leg,
        greeted: upstream::Greeted,
        login: &Login,
        plugin: Plugin,
        database: &str,
    ) -> Result<Opened, Closed> {
        let (terms, credential) = (greeted.terms, Credential::new(&login.user, &login.password));
        let key = match downstream::verify(self.client, self.connect, terms, plugin, &credential)
            .await?
        {
            Ok(key) => key,
            Err(denied) => {
                let _ = server.send(&Packet::new(op::DISCONNECT)).await;
                return Err(self.deny(login, database, denied).await);
            }
        };
        let logged_in = match greeted.prove(&mut server, &credential).await {
            Err(error) if error.is_wrong_login() => {
                self.proxy.set_aside(self.settings, login, database);
                return Err(self.deny(login, database, Denied::WrongProof).await);
            }
            other => other.map_err(upstream_failed)?,
        };
        let ciphers = logged_in.ciphers(&self.settings.encryption.ciphers);
        let offer = Offer::send(self.client, key, &ciphers).await?;
        let protocol = terms.protocol();
        // The upstream leg is encrypted exactly when the client's is. That leaves it to the server
        // to refuse plaintext, since its handshake does not show whether it requires encryption.
        match self
            .client
            .peek(LOGIN_PACKET_LIMIT, |reader| {
                read_login_step(reader, protocol)
            })
            .await?
        {
            (Some(Step::Crypt { cipher }), length) => {
                self.client.take(length);
                self.client.await_flush().await;
                offer.start(self.client, &cipher)?;
                let cipher = ciphers.first().copied().ok_or(Closed::Quietly)?;
                logged_in
                    .encrypt(&mut server, cipher)
                    .await
                    .map_err(upstream_failed)?;
                self.client.send(&Response::success(0, &[])).await?;
            }
            (None, _)
                if self.settings.encryption.require
                    || self.connect.crypt_level() == CryptLevel::Required =>
            {
                return Err(must_encrypt(error_code::MISS_WIRECRYPT));
            }
            _ => {}
        }
        Ok(Opened {
            server,
            protocol,
            reason: None,
            verbatim: false,
        })
    }

    async fn deny(&self, login: &Login, database: &str, denied: Denied) -> Closed {
        let delay = self
            .proxy
            .throttle
            .failed(&login.user, self.peer.address.ip(), Instant::now());
        // Before the client hears of it, so that its next try works if the fault is ours.
        if denied == Denied::WrongProof
            && self.proxy.is_usable(self.settings, login, database).await
        {
            self.proxy.doubt_login(self.settings, login, database).await;
        }
        Closed::Refused(Refusal {
            cause: Cause::FailedLogin,
            code: error_code::LOGIN,
            reason: denied.to_string(),
            fix: "If the password has changed, give fbaudit the new one.",
            delay,
        })
    }

    async fn pass_through(&mut self, reason: Unaudited) -> Result<Opened, Closed> {
        let mut server = self.dial().await?;
        server.send(&self.connect.packet()).await?;
        self.relay_login(server, reason).await
    }

    /// Relays the login packet by packet, until the client attaches or starts to encrypt.
    /// `reason` is why we could not follow it in that case.
    async fn relay_login(&mut self, mut server: Leg, reason: Unaudited) -> Result<Opened, Closed> {
        let encryption = &self.settings.encryption;
        let downgrades = encryption.downgrade
            && !encryption.require
            && self.connect.crypt_level() != CryptLevel::Required;
        let unauditable = || {
            let reason = format!("it would not be audited: {reason}");
            Closed::refused(
                error_code::CONNECT_REJECT,
                reason,
                "Add a login for the user, or switch encryption.refuse_unaudited off.",
            )
        };
        let (mut protocol, mut compressed, mut has_keys) = (0, false, false);
        loop {
            tokio::select! {
                step = server.peek(LOGIN_PACKET_LIMIT, move |reader| Step::read(reader, protocol)) => {
                    let (step, length) = step?;
                    let packet = server.take(length);
                    match &step {
                        Step::Response { object, failure: None, .. } if downgrades => {
                            self.client.send(&Response::success(*object, &[])).await?;
                        }
                        Step::Response { data, .. } if encryption.refuse_unaudited && !data.is_empty() => return Err(unauditable()),
                        _ => self.client.send(&packet).await?,
                    }
                    match step {
                        Step::Accept(terms, _) | Step::CondAccept(terms, _) if protocol == 0 => {
                            (protocol, compressed) = (terms.protocol(), terms.compressed());
                            if compressed {
                                server.start_compression();
                                self.client.start_compression();
                            }
                        }
                        Step::Reject | Step::Response { failure: Some(_), .. } => return Err(Closed::Quietly),
                        Step::Response { data, .. } => has_keys |= !downgrades && !data.is_empty(),
                        _ => {}
                    }
                }
                step = self.client.peek(LOGIN_PACKET_LIMIT, move |reader| read_login_step(reader, protocol)) => match step? {
                    (Some(Step::Crypt { .. }), _) if encryption.refuse_unaudited => return Err(unauditable()),
                    (Some(Step::Crypt { .. }), length) => {
                        let packet = self.client.take(length);
                        self.client.hand_over(&mut server, &packet).await?;
                        return Ok(Opened { server, protocol, reason: Some(reason), verbatim: true });
                    }
                    (Some(_), length) => server.send(&self.client.take(length)).await?,
                    (None, _) if encryption.require => return Err(must_encrypt(error_code::MISS_WIRECRYPT)),
                    (None, _) if protocol == 0 => {
                        return Err(io::Error::new(io::ErrorKind::InvalidData, "a request before the server had accepted").into());
                    }
                    (None, _) => {
                        let verbatim = compressed && has_keys && self.connect.crypt_level() != CryptLevel::Disabled;
                        return Ok(Opened { server, protocol, reason: None, verbatim });
                    }
                },
            }
        }
    }
}

/// Nothing for a packet that comes after the login. An attach is waited for whole, since it can
/// hold the last step of the login, and the time for that is limited.
fn read_login_step(reader: &mut Reader<'_>, protocol: u16) -> Parsed<Option<Step>> {
    match Step::read(reader, protocol) {
        Err(Stop::Opcode(opcode @ (op::ATTACH | op::CREATE | op::SERVICE_ATTACH))) => {
            match Attach::read(opcode, reader) {
                Err(Stop::Short(needed)) if needed <= LOGIN_PACKET_LIMIT => {
                    Err(Stop::Short(needed))
                }
                _ => Ok(None),
            }
        }
        Err(Stop::Opcode(_)) => Ok(None),
        step => step.map(Some),
    }
}

fn must_encrypt(code: u32) -> Closed {
    Closed::refused(
        code,
        "encryption is required, and the client did not encrypt",
        "Switch WireCrypt on in the client.",
    )
}

fn upstream_failed(error: upstream::Error) -> Closed {
    match error {
        upstream::Error::Io(error) => error.into(),
        other => Closed::refused(
            error_code::CONNECT_REJECT,
            format!("the login upstream failed: {other}"),
            "Run `fbaudit check`.",
        ),
    }
}

impl Refusal {
    /// A failed login gets Firebird's own error and no more.
    pub fn packet(&self) -> Packet {
        let reason = format!("fbaudit: {}", self.reason);
        Failure::packet(
            self.code,
            (self.cause != Cause::FailedLogin).then_some(&reason),
        )
    }
}
