//! The second connection on which a client receives events. The server names a port for it; we
//! name one of our own instead, and pipe what arrives there.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncWriteExt, BufReader, copy_buf, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, OwnedMutexGuard};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Proxy;
use super::peer::Peer;
use crate::firebird::transport::Leg;
use crate::log::record::Origin;
use crate::model::cause::Cause;

/// Firebird's own patience.
const WAIT_ON_FREE_PORT: Duration = Duration::from_secs(180);

/// Other clients queue behind a fixed port, and every driver dials at once.
const WAIT_ON_FIXED_PORT: Duration = Duration::from_secs(10);

/// A client sends nothing on this connection, so only time tells that no PROXY header is coming.
const WAIT_FOR_HEADER: Duration = Duration::from_millis(300);

/// Time for one of the server's threads to be done with a packet that it has sent.
const QUIET: Duration = Duration::from_millis(25);

/// A connection has one such port; more are a client that keeps asking and never dials.
const MAX_OPEN: usize = 4;

/// One connection's event ports. They close with it.
pub struct Events {
    proxy: Arc<Proxy>,
    peer: Peer,
    macos: bool,
    pipes: JoinSet<()>,
    /// Told when the client asks for another port.
    replaced: Arc<Notify>,
}

impl Events {
    pub fn new(proxy: Arc<Proxy>, peer: Peer, macos: bool) -> Self {
        Self {
            proxy,
            peer,
            macos,
            pipes: JoinSet::new(),
            replaced: Arc::default(),
        }
    }

    /// Listens in place of the `sockaddr` that the server gave, and tells what to give the client.
    pub async fn open(&mut self, server: IpAddr, sockaddr: &[u8]) -> io::Result<Vec<u8>> {
        let Some(&[_, _, high, low]) = sockaddr.first_chunk() else {
            return Err(io::Error::other("the server named no port"));
        };
        let upstream = SocketAddr::new(server, u16::from_be_bytes([high, low]));
        self.close_abandoned().await;
        let settings = self.proxy.settings();
        let events = &settings.events;
        // Nothing on the connection says whose it is, so a fixed port serves one client at a time.
        let turn = if events.port == 0 {
            None
        } else {
            Some(Arc::clone(&self.proxy.event_port).lock_owned().await)
        };
        let listener = TcpListener::bind((self.peer.local, events.port)).await?;
        let port = events
            .advertise_port
            .unwrap_or(listener.local_addr()?.port());
        self.pipes.spawn(pipe(
            Arc::clone(&self.proxy),
            self.peer,
            listener,
            turn,
            upstream,
            Arc::clone(&self.replaced),
        ));
        Ok(encode(
            events.advertise_address.unwrap_or(self.peer.dialled),
            port,
            self.macos,
        ))
    }

    /// The client waits for us, so we can keep the main connection quiet meanwhile: see [`carry`].
    async fn close_abandoned(&mut self) {
        if self.pipes.is_empty() {
            return;
        }
        sleep(QUIET).await;
        self.replaced.notify_waiters();
        while self.pipes.try_join_next().is_some() {}
        if self.pipes.len() >= MAX_OPEN {
            self.pipes.shutdown().await;
        }
        sleep(QUIET).await;
    }
}

async fn pipe(
    proxy: Arc<Proxy>,
    owner: Peer,
    listener: TcpListener,
    turn: Option<OwnedMutexGuard<()>>,
    upstream: SocketAddr,
    replaced: Arc<Notify>,
) {
    let patience = if turn.is_some() {
        WAIT_ON_FIXED_PORT
    } else {
        WAIT_ON_FREE_PORT
    };
    let accepted = timeout(patience, accept(&proxy, owner, &listener)).await;
    drop((listener, turn));
    if let Ok(Ok(client)) = accepted
        && let Ok(server) = TcpStream::connect(upstream).await
    {
        let _ = server.set_nodelay(true);
        carry(client, server, &replaced).await;
    }
}

/// The client's close is not passed on at once. Firebird meets it by writing to the main connection
/// from another thread, without a lock, which can send an answer twice; and a hop's delay puts that
/// just where the client's next request is answered. So the server's side stays open until the main
/// connection ends, or until the client asks for the next event connection.
async fn carry(mut client: TcpStream, mut server: TcpStream, replaced: &Notify) {
    let ((from_client, mut to_client), (from_server, mut to_server)) =
        (client.split(), server.split());
    let up = async {
        let _ = copy_buf(
            &mut BufReader::with_capacity(512, from_client),
            &mut to_server,
        )
        .await;
        replaced.notified().await;
    };
    let down = async {
        let mut events = BufReader::with_capacity(2048, from_server);
        let _ = copy_buf(&mut events, &mut to_client).await;
        let _ = to_client.shutdown().await;
        let _ = copy_buf(&mut events, &mut sink()).await;
    };
    tokio::select! {
        () = up => {}
        () = down => {}
    }
}

/// Waits for the client that asked, and turns everyone else away.
async fn accept(proxy: &Proxy, owner: Peer, listener: &TcpListener) -> io::Result<TcpStream> {
    let settings = proxy.settings();
    loop {
        let mut leg = Leg::new(listener.accept().await?.0);
        let Ok(mut caller) = Peer::of(&leg) else {
            continue;
        };
        if settings.trusts(caller.neighbour) {
            match timeout(WAIT_FOR_HEADER, caller.read_header(&mut leg, &settings)).await {
                Ok(Err(_)) => continue,
                Err(_) if caller.neighbour == owner.neighbour => return Ok(leg.into_socket()),
                _ => {}
            }
        }
        if caller.address.ip() == owner.address.ip() {
            return Ok(leg.into_socket());
        }
        let message = format!(
            "{} dialled an event port that was opened for another address",
            caller.address.ip()
        );
        let origin = Origin {
            client: Some(caller.address.to_string()),
            ..Origin::default()
        };
        proxy.log.gap(
            Cause::Refused,
            message,
            "A client's two connections must come from one address.",
            origin,
        );
    }
}

/// A `sockaddr_in` or `sockaddr_in6`. macOS starts one with its length; the others with a
/// two-byte family.
fn encode(address: IpAddr, port: u16, macos: bool) -> Vec<u8> {
    let (family, rest) = match address {
        IpAddr::V4(address) => (
            if macos { [16, 2] } else { [2, 0] },
            [&address.octets()[..], &[0; 8]].concat(),
        ),
        IpAddr::V6(address) => (
            if macos { [28, 30] } else { [10, 0] },
            [&[0; 4], &address.octets()[..], &[0; 4]].concat(),
        ),
    };
    [&family, &port.to_be_bytes(), &rest[..]].concat()
}
