//! Who a client is: the socket's peer, or whom a trusted proxy says that it speaks for.

use std::io;
use std::net::{IpAddr, SocketAddr};

use ppp::{v1, v2};

use crate::firebird::transport::Leg;
use crate::firebird::wire::{Parsed, Reader, Stop};
use crate::settings::Settings;

const MAX_TEXT_HEADER: usize = 107;

/// The fixed part of a binary header, and all that its length can count.
const MAX_HEADER: usize = 16 + u16::MAX as usize;

/// Version 2 and the command LOCAL, in the byte after the signature.
const LOCAL: u8 = 0x20;

const BAD_HEADER: Stop = Stop::Malformed("a malformed PROXY protocol header");

/// A peer and the settings disagree about the PROXY protocol.
#[derive(Debug, thiserror::Error)]
pub enum HeaderFault {
    #[error("it sent a PROXY protocol header, and is not in trusted_proxies")]
    Untrusted,
    #[error("it is in trusted_proxies, and sent no PROXY protocol header")]
    Missing,
}

impl HeaderFault {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::Untrusted => "If this peer is your load balancer, add it to trusted_proxies.",
            Self::Missing => {
                "Have the load balancer send the header (send-proxy-v2 in HAProxy), or switch require_proxy_header off."
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Peer {
    /// The client.
    pub address: SocketAddr,
    /// The address that the client dialled.
    pub dialled: IpAddr,
    /// The other end of our socket.
    pub neighbour: IpAddr,
    /// Our end of it.
    pub local: IpAddr,
}

impl Peer {
    pub fn of(leg: &Leg) -> io::Result<Self> {
        let (peer, local) = (
            leg.peer_address()?,
            leg.local_address()?.ip().to_canonical(),
        );
        let neighbour = peer.ip().to_canonical();
        Ok(Self {
            address: SocketAddr::new(neighbour, peer.port()),
            dialled: local,
            neighbour,
            local,
        })
    }

    /// Waits for the first bytes, and takes a PROXY protocol header if they start one.
    pub async fn read_header(&mut self, leg: &mut Leg, settings: &Settings) -> io::Result<()> {
        let (start, _) = leg.peek(MAX_HEADER, |reader| reader.array::<4>()).await?;
        let refuse = |fault: HeaderFault| Err(io::Error::new(io::ErrorKind::InvalidData, fault));
        let has_header = matches!(&start, b"PROX" | b"\r\n\r\n");
        match (has_header, settings.trusts(self.neighbour)) {
            (true, true) => {}
            (true, false) => return refuse(HeaderFault::Untrusted),
            (false, true) if settings.require_proxy_header => return refuse(HeaderFault::Missing),
            (false, _) => return Ok(()),
        }
        let read = if &start == b"PROX" {
            read_text
        } else {
            read_binary
        };
        if let Some((client, dialled)) = leg.receive(MAX_HEADER, read).await? {
            self.address = SocketAddr::new(client.ip().to_canonical(), client.port());
            self.dialled = dialled.to_canonical();
        }
        Ok(())
    }
}

/// The client and the address that it dialled; nothing for the proxy's own health check.
type Ends = Option<(SocketAddr, IpAddr)>;

fn read_text(reader: &mut Reader<'_>) -> Parsed<Ends> {
    while reader.byte()? != b'\n' {
        if reader.position() >= MAX_TEXT_HEADER {
            return Err(BAD_HEADER);
        }
    }
    Ok(
        match v1::Header::try_from(reader.since(0))
            .map_err(|_| BAD_HEADER)?
            .addresses
        {
            v1::Addresses::Tcp4(ends) => Some((
                (ends.source_address, ends.source_port).into(),
                ends.destination_address.into(),
            )),
            v1::Addresses::Tcp6(ends) => Some((
                (ends.source_address, ends.source_port).into(),
                ends.destination_address.into(),
            )),
            v1::Addresses::Unknown => None,
        },
    )
}

fn read_binary(reader: &mut Reader<'_>) -> Parsed<Ends> {
    if reader.take(v2::PROTOCOL_PREFIX.len())? != v2::PROTOCOL_PREFIX {
        return Err(BAD_HEADER);
    }
    let [command, _family] = reader.array()?;
    let length = u16::from_be_bytes(reader.array()?);
    reader.take(length.into())?;
    // Its family must be ignored, and there need be no addresses to go with it.
    if command == LOCAL {
        return Ok(None);
    }
    let header = v2::Header::try_from(reader.since(0)).map_err(|_| BAD_HEADER)?;
    Ok(match header.addresses {
        v2::Addresses::IPv4(ends) => Some((
            (ends.source_address, ends.source_port).into(),
            ends.destination_address.into(),
        )),
        v2::Addresses::IPv6(ends) => Some((
            (ends.source_address, ends.source_port).into(),
            ends.destination_address.into(),
        )),
        _ => None,
    })
}
