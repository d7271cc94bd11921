//! A connection's decoder and audit with no sockets around them, and traffic to feed them.

use std::sync::Arc;

use fbaudit::audit::{Auditor, Link, Session};
use fbaudit::firebird::wire::{Decoder, Lost, Packet, Response, op};
use fbaudit::log::record::Origin;
use fbaudit::settings::Settings;
use fbaudit::telemetry::metrics::Metrics;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

pub struct Offline {
    decoder: Decoder,
    session: Session,
    _runtime: Runtime,
}

impl Offline {
    /// Already attached, with every rule on and no catalog.
    pub fn new(protocol: u16) -> Self {
        let runtime = Builder::new_current_thread().build().unwrap();
        let mut settings = Settings::default();
        settings.catalog.enabled = false;
        let (upstream, limit) = (settings.upstream.clone(), settings.limits.packet_bytes);
        let (_, settings) = watch::channel(Arc::new(settings));
        let auditor = runtime
            .block_on(async { Auditor::new(settings, Arc::default(), Arc::new(Metrics::new())) });
        let link = Link {
            exposure: fbaudit::audit::Exposure::Encrypted,
            protocol,
            newest_offered: protocol,
        };
        let session = Session::new(Arc::new(auditor), upstream, Origin::default(), link);
        let mut offline = Self {
            decoder: Decoder::new(protocol, limit),
            session,
            _runtime: runtime,
        };
        let attach = Packet::new(op::ATTACH)
            .word(0_u32)
            .string("shop")
            .string([1]);
        offline
            .exchange(&attach, &Response::success(0, &[]))
            .unwrap();
        offline
    }

    /// The server's bytes arrive in reads of 64 KiB.
    pub fn exchange(&mut self, client: &[u8], server: &[u8]) -> Result<(), Lost> {
        self.decoder.client(client, &mut self.session)?;
        server
            .chunks(1 << 16)
            .try_for_each(|read| self.decoder.server(read, &mut self.session))
    }
}
