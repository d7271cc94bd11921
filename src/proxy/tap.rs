//! The audit's place beside the traffic. Whatever goes wrong in here ends the audit of the
//! connection, is logged, and leaves the connection alone.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::audit::Session;
use crate::firebird::wire::event_port::EventWatch;
use crate::firebird::wire::{Decoder, EventPort, Lost};
use crate::rules::unaudited_connection::Unaudited;

pub struct Tap {
    /// It outlives a failed audit, since the event port is found with it.
    decoder: Option<Decoder>,
    /// Finds the event port once there is no decoder.
    watch: EventWatch,
    pub session: Session,
    encrypted: bool,
}

impl Tap {
    pub fn new(
        mut session: Session,
        protocol: u16,
        limit: usize,
        reason: Option<Unaudited>,
    ) -> Self {
        let decoder = reason.is_none().then(|| Decoder::new(protocol, limit));
        if let Some(reason) = reason {
            session.give_up(reason);
        }
        Self {
            decoder,
            watch: EventWatch::default(),
            session,
            encrypted: false,
        }
    }

    #[inline]
    pub fn client(&mut self, bytes: &[u8]) {
        self.decode(|decoder, session| decoder.client(bytes, session));
        if self.decoder.is_none() {
            self.watch.client(bytes);
        }
    }

    #[inline]
    pub fn server(&mut self, bytes: &[u8]) {
        self.decode(|decoder, session| decoder.server(bytes, session));
        self.watch.server(bytes);
    }

    pub fn awaits_event_port(&self) -> bool {
        self.watch.awaits || self.is(Decoder::awaits_event_port)
    }

    /// Where the server's next bytes start, as the spans of event ports count.
    pub fn server_position(&self) -> u64 {
        self.decoder.as_ref().map_or(0, Decoder::server_position)
    }

    pub fn take_event_ports(&mut self) -> Vec<EventPort> {
        match &mut self.decoder {
            Some(decoder) => decoder.take_event_ports(),
            None => self.watch.found.take().into_iter().collect(),
        }
    }

    /// Whether the client has just started a cipher of its own with the server.
    pub fn take_encrypted(&mut self) -> bool {
        std::mem::take(&mut self.encrypted)
    }

    pub fn is(&self, state: impl FnOnce(&Decoder) -> bool) -> bool {
        self.decoder.as_ref().is_some_and(state)
    }

    /// Settles what is still open, once the catalog look-ups that the audit waits for are in.
    pub async fn close(mut self, may_wait: bool) {
        self.finish_decoder();
        self.session.close(may_wait).await;
    }

    #[inline]
    fn decode(&mut self, feed: impl FnOnce(&mut Decoder, &mut Session) -> Result<(), Lost>) {
        let Some(decoder) = &mut self.decoder else {
            return;
        };
        let reason = match catch_unwind(AssertUnwindSafe(|| feed(decoder, &mut self.session))) {
            Ok(Ok(())) => return,
            Ok(Err(Lost::Encrypted)) => {
                self.encrypted = true;
                Unaudited::NoSrp
            }
            Ok(Err(Lost::TooLarge)) => Unaudited::Limit("limits.packet_bytes"),
            Ok(Err(lost)) => Unaudited::Undecodable(lost.to_string()),
            Err(_) => {
                self.decoder = None;
                Unaudited::Panic
            }
        };
        self.finish_decoder();
        self.session.give_up(reason);
    }

    fn finish_decoder(&mut self) {
        if let Some(decoder) = self.decoder.take() {
            decoder.finish(&mut self.session);
        }
    }
}
