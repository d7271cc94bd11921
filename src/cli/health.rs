//! `fbaudit health`: a health check for an image that has neither a shell nor curl.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::process::ExitCode;
use std::time::Duration;

use crate::settings::{Address, HTTP_PORT};

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 if the proxy answers, 1 if it does not.")]
pub struct Arguments {
    /// What the proxy was given as --http
    #[arg(
        long,
        env = "FBAUDIT_HTTP",
        value_name = "ADDR",
        default_value = "127.0.0.1:9351"
    )]
    http: String,
}

/// Never exits with 2, which Docker reserves.
pub fn run(arguments: Arguments) -> super::Exit {
    let address = Address::parse(&arguments.http, HTTP_PORT);
    let probed = address
        .map_err(|error| format!("--http: {error}"))
        .and_then(|address| {
            probe(&address)
                .map_err(|error| format!("no healthy proxy with --http {address}: {error}"))
        });
    if let Err(problem) = probed {
        eprintln!("fbaudit: {problem}");
        return Ok(ExitCode::FAILURE);
    }
    println!("ok");
    Ok(ExitCode::SUCCESS)
}

fn probe(address: &Address) -> io::Result<()> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in (address.host.as_str(), address.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| ask(address));
    }
    outcome
}

fn ask(mut address: SocketAddr) -> io::Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(match address.ip() {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n")?;
    let mut status = [0; 12];
    match stream.read_exact(&mut status) {
        Ok(()) if status.starts_with(b"HTTP/1.") && status.ends_with(b" 200") => Ok(()),
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
            ) =>
        {
            Err(io::Error::other("it does not answer"))
        }
        _ => Err(io::Error::other("/healthz did not answer with status 200")),
    }
}
