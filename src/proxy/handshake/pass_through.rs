//! A login that the two sides run through us.

use std::io;

use super::{Closed, Handshake, Opened, next_step};
use crate::audit::Exposure;
use crate::firebird::transport::{LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::handshake::{CryptLevel, Step, Terms};
use crate::firebird::wire::legacy::SentPassword;
use crate::firebird::wire::{Response, error_code};
use crate::rules::unaudited_connection::Unaudited;

impl Handshake<'_> {
    pub(super) async fn pass_through(&mut self, reason: Unaudited) -> Result<Opened, Closed> {
        let mut server = self.dial().await?;
        server.send(&self.connect.packet()).await?;
        self.relay_login(server, reason).await
    }

    /// Relays the login packet by packet, until the client attaches or starts to encrypt.
    /// `reason` is why we could not follow it in that case.
    pub(super) async fn relay_login(
        &mut self,
        mut server: Leg,
        reason: Unaudited,
    ) -> Result<Opened, Closed> {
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
        let (mut accepted, mut has_keys) = (None::<Terms>, false);
        let mut sent = SentPassword::of_plugin(&self.connect.plugin(), &self.connect.plugin_data());
        loop {
            let protocol = accepted.map_or(0, Terms::protocol);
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
                        Step::Accept(terms, _) | Step::CondAccept(terms, _) if accepted.is_none() => {
                            accepted = Some(terms);
                            if terms.compressed() {
                                server.start_compression();
                                self.client.start_compression();
                            }
                        }
                        Step::Reject | Step::Response { failure: Some(_), .. } => return Err(Closed::Quietly),
                        Step::Response { data, .. } => has_keys |= !downgrades && !data.is_empty(),
                        _ => {}
                    }
                }
                step = next_step(self.client, protocol) => match step? {
                    (Some(Step::Crypt { .. }), _) if encryption.refuse_unaudited => return Err(unauditable()),
                    (Some(Step::Crypt { .. }), length) => {
                        let packet = self.client.take(length);
                        self.client.hand_over(&mut server, &packet).await?;
                        return Ok(Opened { server, protocol, reason: Some(reason), verbatim: true, exposure: Exposure::Encrypted });
                    }
                    (Some(step), length) => {
                        if let Step::ContAuth(turn) = step {
                            sent = SentPassword::of_plugin(&turn.plugin, &turn.data).or(sent);
                        }
                        server.send(&self.client.take(length)).await?;
                    }
                    (None, _) if encryption.require => return Err(Closed::must_encrypt(error_code::MISS_WIRECRYPT)),
                    (None, _) => {
                        let Some(terms) = accepted else {
                            return Err(io::Error::new(io::ErrorKind::InvalidData, "a request before the server had accepted").into());
                        };
                        let verbatim = terms.compressed() && has_keys && self.connect.crypt_level() != CryptLevel::Disabled;
                        return Ok(Opened { server, protocol, reason: None, verbatim, exposure: Exposure::Plaintext(sent) });
                    }
                },
            }
        }
    }
}
