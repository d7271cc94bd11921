//! The life of one client connection.

use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

use super::Proxy;
use super::events::Events;
use super::handshake::{Closed, Handshake, Opened, Refusal};
use super::peer::Peer;
use super::relay::Relay;
use super::tap::Tap;
use super::workers::ConnectionGuard;
use crate::audit::{Link, Session};
use crate::firebird::transport::{LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::handshake::Connect;
use crate::firebird::wire::{clumplet, error_code, op};
use crate::log::record::Origin;
use crate::model::cause::Cause;
use crate::settings::{Settings, user_name};

/// The most that is logged of a name from a client that is not logged in.
const LOGGED_NAME: usize = 1024;

struct Connection {
    proxy: Arc<Proxy>,
    settings: Arc<Settings>,
    client: Leg,
    peer: Peer,
    origin: Origin,
}

/// Serves a client to the end.
pub async fn serve(proxy: Arc<Proxy>, socket: TcpStream, number: u64, mut guard: ConnectionGuard) {
    let client = Leg::new(socket);
    let Ok(peer) = Peer::of(&client) else { return };
    let settings = proxy.settings();
    let origin = Origin {
        upstream: Some(settings.upstream.to_string()),
        connection: Some(number),
        ..Origin::default()
    };
    let connection = Connection {
        proxy: Arc::clone(&proxy),
        settings,
        client,
        peer,
        origin,
    };
    // The login's state is large, and is freed before the long life of the relay.
    let mut relay = tokio::select! {
        relay = Box::pin(connection.open(guard.is_admitted())) => match relay {
            Some(relay) => relay,
            None => return,
        },
        () = proxy.stopped() => return,
    };
    proxy.metrics.connection_opened();
    tokio::select! {
        biased;
        () = relay.run() => {}
        () = proxy.stopped() => {}
    }
    proxy.metrics.connection_closed();
    relay.close(guard.vacate()).await;
}

impl Connection {
    async fn open(mut self, admitted: bool) -> Option<Box<Relay>> {
        let logged_in = if admitted {
            self.log_in().await
        } else {
            let reason = format!(
                "there are {} connections already",
                self.settings.limits.connections
            );
            Err(Closed::refused(
                error_code::CONNECT_REJECT,
                reason,
                "Raise limits.connections.",
            ))
        };
        self.origin.client = Some(self.peer.address.to_string());
        let (
            connect,
            Opened {
                server,
                protocol,
                reason,
                verbatim,
                exposure,
            },
        ) = match logged_in {
            Ok(opened) => opened,
            Err(Closed::Quietly) => return None,
            Err(Closed::Refused(refusal)) => {
                self.refuse(refusal).await;
                return None;
            }
        };
        let link = Link {
            exposure,
            protocol,
            newest_offered: connect.newest_protocol().unwrap_or(protocol),
        };
        let session = Session::new(
            Arc::clone(&self.proxy.auditor),
            self.settings.upstream.clone(),
            self.origin,
            link,
        );
        let tap = Tap::new(session, protocol, self.settings.limits.packet_bytes, reason);
        let events = Events::new(self.proxy, self.peer, connect.is_from_macos());
        Some(Box::new(Relay::new(
            self.client,
            server,
            tap,
            events,
            verbatim,
        )))
    }

    async fn log_in(&mut self) -> Result<(Connect, Opened), Closed> {
        let deadline = Instant::now() + self.settings.limits.login;
        let too_slow = || {
            Closed::refused(
                error_code::CONNECT_REJECT,
                "the login took too long",
                "Raise limits.login_seconds.",
            )
        };
        let offered = match timeout_at(deadline, self.read_connect()).await {
            Ok(connect) => connect?,
            Err(_) if self.client.has_unread() => return Err(too_slow()),
            // A probe that sends nothing is no client.
            Err(_) => return Err(Closed::Quietly),
        };
        let user = offered.login().map(|typed| user_name(&typed));
        self.origin.user = user.clone();
        self.origin.database = Some(clumplet::text(
            offered.path.get(..LOGGED_NAME).unwrap_or(&offered.path),
        ));
        let mut connect = offered.clone();
        connect.keep_decodable(self.settings.limits.protocol);
        if connect.newest_protocol().is_none() {
            let reason = format!(
                "the client offers no protocol from 10 to {}",
                self.settings.limits.protocol
            );
            return Err(Closed::refused(
                error_code::CONNECT_REJECT,
                reason,
                "Raise limits.protocol, or use another client.",
            ));
        }
        let handshake = Handshake {
            proxy: &self.proxy,
            settings: &self.settings,
            peer: &self.peer,
            client: &mut self.client,
            connect: &connect,
            user: user.as_deref(),
        };
        let opened = timeout_at(deadline, handshake.run())
            .await
            .map_err(|_| too_slow())??;
        Ok((offered, opened))
    }

    async fn read_connect(&mut self) -> std::io::Result<Connect> {
        self.peer
            .read_header(&mut self.client, &self.settings)
            .await?;
        self.client
            .receive(LOGIN_PACKET_LIMIT, |reader| {
                reader
                    .expect(op::CONNECT)
                    .and_then(|()| Connect::read(reader))
            })
            .await
    }

    async fn refuse(mut self, refusal: Refusal) {
        let who = self.peer.address.ip();
        let message = match (&self.origin.user, refusal.cause) {
            (Some(user), Cause::FailedLogin) => {
                format!("A login as {user} from {who} failed: {}", refusal.reason)
            }
            _ => format!("A connection from {who} was refused: {}", refusal.reason),
        };
        self.proxy
            .log
            .gap(refusal.cause, message, refusal.fix, self.origin);
        refusal.deliver(&mut self.client).await;
    }
}
