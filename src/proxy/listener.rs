//! Opening the ports that we listen on.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, lookup_host};

use crate::settings::Address;

/// A pool that reconnects all at once must not be made to retry.
const BACKLOG: i32 = 4096;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot listen on {0}: {1}")]
    Listen(Address, io::Error),
    #[error(
        "the upstream {0} is fbaudit itself, which listens on {1}; give Firebird's address and port as the upstream"
    )]
    PointsAtItself(Address, SocketAddr),
}

pub async fn bind(address: &Address) -> Result<TcpListener, Error> {
    let bound = async { open(resolve(address).await?) };
    bound
        .await
        .map_err(|error| Error::Listen(address.clone(), error))
}

/// The socket address that `bind` uses. Of a name's addresses an IPv4 one is taken, since some
/// drivers dial no other.
pub async fn resolve(address: &Address) -> io::Result<SocketAddr> {
    let found = lookup_host((address.host.as_str(), address.port))
        .await?
        .min_by_key(SocketAddr::is_ipv6);
    found.ok_or_else(|| io::Error::other("the name has no address"))
}

fn open(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(crate::platform::REUSES_ADDRESSES)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

/// An upstream that cannot be looked up yet passes: its container may still be starting.
pub async fn refuse_loop(upstream: &Address, listening: SocketAddr) -> Result<(), Error> {
    if upstream.port != listening.port() {
        return Ok(());
    }
    let found = tokio::time::timeout(
        LOOKUP_TIMEOUT,
        lookup_host((upstream.host.as_str(), upstream.port)),
    )
    .await;
    let is_ours = |address: IpAddr| match listening.ip() {
        IpAddr::V4(own) if own.is_unspecified() => address.is_ipv4() && is_local(address),
        own if own.is_unspecified() => is_local(address),
        own => address == own || (address.is_unspecified() && own.is_loopback()),
    };
    if found
        .into_iter()
        .flatten()
        .flatten()
        .any(|address| is_ours(address.ip().to_canonical()))
    {
        return Err(Error::PointsAtItself(upstream.clone(), listening));
    }
    Ok(())
}

/// Only one of this machine's own addresses can be bound. Nothing is sent.
fn is_local(address: IpAddr) -> bool {
    std::net::UdpSocket::bind((address, 0)).is_ok()
}
