//! From a client's first packet to its attach: run both logins ourselves if we know the password,
//! or else let the two sides log in through us.

mod pass_through;
mod refusal;
mod terminate;

use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub use self::refusal::{Closed, Refusal};
use super::Proxy;
use super::peer::Peer;
use crate::audit::Exposure;
use crate::firebird;
use crate::firebird::login::{downstream, upstream};
use crate::firebird::transport::{LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::attach::{Attach, LONG_NAME, MAX_NAME};
use crate::firebird::wire::handshake::{Connect, CryptLevel, Step};
use crate::firebird::wire::{Packet, Parsed, Reader, Stop, clumplet, error_code, op, protocol};
use crate::rules::unaudited_connection::Unaudited;
use crate::settings::Settings;

/// Shorter than the login's, so that a client hears why.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection that is ready to be relayed.
pub struct Opened {
    pub server: Leg,
    pub protocol: u16,
    pub reason: Option<Unaudited>,
    /// The ends may yet start a cipher and go on with their own zlib streams, which works only if
    /// each has seen exactly what the other sent.
    pub verbatim: bool,
    pub exposure: Exposure,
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
            return Err(Closed::must_encrypt(error_code::WIRECRYPT_INCOMPATIBLE));
        } else if self.connect.path.len() > MAX_NAME {
            return Err(Closed::long_name());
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
            && self.connect.newest_protocol() >= Some(protocol::PLUGINS);
        // The server is offered only what the client has, so it refuses whom it would refuse direct.
        let plugins = downstream::shared_plugins(self.connect, &settings.encryption.plugins);
        if plugins.is_empty() || !may_encrypt {
            return self.pass_through(Unaudited::NoSrp).await;
        }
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
        let reason = match upstream::greet(&mut server, self.connect, &plugins).await {
            Ok(greeted) if !greeted.ends_in_attach => {
                return self.terminate(server, greeted, login, &database).await;
            }
            Ok(_) | Err(firebird::Error::OldServer) => {
                self.proxy
                    .upstream_is_plaintext
                    .store(true, Ordering::Relaxed);
                Unaudited::NoSrp
            }
            Err(firebird::Error::Io(error)) => return Err(error.into()),
            // The server has no such user for SRP.
            Err(error) if error.is_wrong_login() => {
                self.proxy.set_aside(settings, login, &database);
                Unaudited::StaleLogin
            }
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
}

/// The client's next packet, which stays unread, and its length.
async fn next_step(client: &mut Leg, protocol: u16) -> io::Result<(Option<Step>, usize)> {
    let read = |reader: &mut Reader<'_>| read_login_step(reader, protocol);
    client.peek(LOGIN_PACKET_LIMIT, read).await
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
                Err(LONG_NAME) => Err(LONG_NAME),
                _ => Ok(None),
            }
        }
        Err(Stop::Opcode(_)) => Ok(None),
        step => step.map(Some),
    }
}
