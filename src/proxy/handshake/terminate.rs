//! The two logins that we run ourselves, for a user whose password we know.

use std::time::Instant;

use super::{Closed, Handshake, Opened, Refusal, next_step};
use crate::audit::Exposure;
use crate::firebird::login::downstream::{self, Denied, Offer};
use crate::firebird::login::upstream;
use crate::firebird::transport::Leg;
use crate::firebird::wire::handshake::{CryptLevel, Step};
use crate::firebird::wire::{Packet, Response, error_code, op};
use crate::model::cause::Cause;
use crate::settings::Login;

impl Handshake<'_> {
    /// Checks the client's proof, and only then proves the same password to the server.
    pub(super) async fn terminate(
        &mut self,
        mut server: Leg,
        greeted: upstream::Greeted,
        login: &Login,
        database: &str,
    ) -> Result<Opened, Closed> {
        let terms = greeted.terms;
        let credential = self.proxy.credentials.get(&login.user, &login.password);
        // The client uses the plugin that the server chose, as it would without us.
        let plugin = greeted.plugin()?;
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
            other => other?,
        };
        let ciphers = logged_in.ciphers(&self.settings.encryption.ciphers);
        let offer = Offer::send(self.client, key, &ciphers).await?;
        let protocol = terms.protocol();
        // The upstream leg is encrypted exactly when the client's is. That leaves it to the server
        // to refuse plaintext, since its handshake does not show whether it requires encryption.
        match next_step(self.client, protocol).await? {
            (Some(Step::Crypt { cipher }), length) => {
                self.client.take(length);
                self.client.await_flush().await;
                offer.start(self.client, &cipher)?;
                let cipher = ciphers.first().copied().ok_or(Closed::Quietly)?;
                logged_in.encrypt(&mut server, cipher).await?;
                self.client.send(&Response::success(0, &[])).await?;
                // The attach comes next, and its name may yet be refused.
                next_step(self.client, protocol).await?;
            }
            (None, _)
                if self.settings.encryption.require
                    || self.connect.crypt_level() == CryptLevel::Required =>
            {
                return Err(Closed::must_encrypt(error_code::MISS_WIRECRYPT));
            }
            _ => {}
        }
        Ok(Opened {
            exposure: Exposure::Encrypted,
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
        if denied == Denied::WrongProof {
            self.proxy.doubt_login(self.settings, login, database).await;
        }
        let reason = match delay.as_secs() {
            0 => denied.to_string(),
            seconds => format!("{denied}; after repeated failures, the answer waits {seconds} s"),
        };
        Closed::Refused(Refusal {
            cause: Cause::FailedLogin,
            code: error_code::LOGIN,
            reason,
            fix: "If the password has changed, give fbaudit the new one.",
            delay,
        })
    }
}
