//! Why a connection ends before it is relayed, and what its client is told.

use std::future::poll_fn;
use std::io;
use std::time::Duration;

use crate::firebird;
use crate::firebird::transport::Leg;
use crate::firebird::wire::attach::{LONG_NAME, MAX_NAME};
use crate::firebird::wire::{Failure, Packet, Stop, error_code};
use crate::model::cause::Cause;
use crate::proxy::peer::HeaderFault;

/// How long a refused client has to read its error. Closing with bytes unread would reset the
/// connection, and the error could be lost.
const LINGER: Duration = Duration::from_secs(1);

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

    pub(super) fn must_encrypt(code: u32) -> Self {
        Self::refused(
            code,
            "encryption is required, and the client did not encrypt",
            "Switch WireCrypt on in the client.",
        )
    }

    pub(super) fn long_name() -> Self {
        Self::refused(
            error_code::CONNECT_REJECT,
            format!("the database's name is longer than {MAX_NAME} bytes"),
            "Connect with the database's alias, or a shorter path.",
        )
    }
}

impl From<io::Error> for Closed {
    fn from(error: io::Error) -> Self {
        let inner = error.get_ref();
        if error.kind() != io::ErrorKind::InvalidData {
            return Self::Quietly;
        } else if inner.and_then(|inner| inner.downcast_ref::<Stop>()) == Some(&LONG_NAME) {
            return Self::long_name();
        } else if let Some(fault) = inner.and_then(|inner| inner.downcast_ref::<HeaderFault>()) {
            return Self::refused(error_code::CONNECT_REJECT, fault.to_string(), fault.fix());
        }
        let fix = "Check that the client and the upstream both speak Firebird's protocol.";
        Self::refused(
            error_code::CONNECT_REJECT,
            format!("the login had {error}"),
            fix,
        )
    }
}

impl From<firebird::Error> for Closed {
    fn from(error: firebird::Error) -> Self {
        match error {
            firebird::Error::Io(error) => error.into(),
            other => Self::refused(
                error_code::CONNECT_REJECT,
                format!("the login upstream failed: {other}"),
                "Run `fbaudit check`.",
            ),
        }
    }
}

impl Refusal {
    pub async fn deliver(&self, client: &mut Leg) {
        tokio::time::sleep(self.delay).await;
        let farewell = async {
            client.send(&self.packet()).await?;
            client.close_writing();
            while poll_fn(|context| client.poll_read(context, &mut [0; 1024])).await? > 0 {}
            io::Result::Ok(())
        };
        let _ = tokio::time::timeout(LINGER, farewell).await;
    }

    /// A failed login gets Firebird's own error and no more.
    fn packet(&self) -> Packet {
        let reason = format!("fbaudit: {}", self.reason);
        Failure::packet(
            self.code,
            (self.cause != Cause::FailedLogin).then_some(&reason),
        )
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    async fn pair() -> (Leg, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).await;
        let (accepted, _) = listener.accept().await.unwrap();
        (Leg::new(accepted), client.unwrap())
    }

    async fn heard(mut client: TcpStream) -> Vec<u8> {
        let mut bytes = Vec::new();
        client.read_to_end(&mut bytes).await.unwrap();
        bytes
    }

    #[tokio::test]
    async fn a_delayed_error_is_overtaken_by_one_without_a_delay() {
        let [delayed, prompt] = [86_400, 0].map(|seconds| Refusal {
            cause: Cause::FailedLogin,
            code: error_code::LOGIN,
            reason: "not for the client".into(),
            fix: "",
            delay: Duration::from_secs(seconds),
        });
        let ((mut first, first_client), (mut second, second_client)) = (pair().await, pair().await);
        let overtaking = async { tokio::join!(prompt.deliver(&mut second), heard(second_client)) };
        tokio::select! {
            biased;
            () = delayed.deliver(&mut first) => panic!("it did not wait"),
            ((), bytes) = overtaking => assert_eq!(bytes, *Failure::packet(error_code::LOGIN, None)),
        }
        drop(first);
        assert_eq!(heard(first_client).await, b"");
    }
}
