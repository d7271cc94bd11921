//! Whether the ports that `run` would listen on are free.

use std::io;

use listeners::{Process, SocketState};

use super::Checklist;
use crate::proxy::listener;
use crate::settings::{Address, Settings};

impl Checklist {
    pub(super) async fn ports(&mut self, settings: &Settings) {
        let (host, port) = (settings.listen.host.clone(), settings.events.port);
        let events = (port != 0).then_some(Address { host, port });
        let wanted = [
            ("Clients", Some(&settings.listen), "--listen"),
            ("Prometheus", settings.http.as_ref(), "--http"),
            ("Event listeners", events.as_ref(), "events.port"),
        ];
        let mut taken: Vec<(&Address, &str)> = Vec::new();
        for (what, address, setting) in wanted {
            let Some(address) = address else { continue };
            match taken
                .iter()
                .find(|(other, _)| address.port != 0 && other.port == address.port)
            {
                Some((_, other)) => self.problem(
                    &format!("{other} and {setting} both have port {}", address.port),
                    "Give each a port of its own.",
                ),
                None => self.port(what, address, setting).await,
            }
            taken.push((address, setting));
        }
    }

    async fn port(&mut self, what: &str, address: &Address, flag: &str) {
        match listener::bind(address).await {
            Ok(_) => self.ok(&format!("{what} can connect to {address}")),
            Err(listener::Error::Listen(_, error)) if error.kind() == io::ErrorKind::AddrInUse => {
                self.port_in_use(address, flag);
            }
            Err(error) => self.problem(
                &error.to_string(),
                &format!("Give {flag} an address of this machine, and a port above 1023."),
            ),
        }
    }

    /// It is usual to check beside the running proxy.
    fn port_in_use(&mut self, address: &Address, flag: &str) {
        let all = listeners::get_all().into_iter().flatten();
        let holders: Vec<Process> = all
            .filter(|one| one.state == SocketState::Listen && one.socket.port() == address.port)
            .map(|one| one.process)
            .collect();
        let proxy = holders
            .iter()
            .find(|one| one.name.trim_end_matches(".exe") == env!("CARGO_PKG_NAME"));
        match (proxy, holders.first()) {
            (Some(Process { pid, .. }), _) => self.note(&format!(
                "{address} is in use by a running fbaudit, process {pid}. For a second one, give {flag} another port"
            )),
            (None, Some(Process { name, pid, .. })) => self.problem(
                &format!("{address} is in use by {name}, process {pid}"),
                &format!("Stop it, or give {flag} another port."),
            ),
            (None, None) => {
                self.held.push(address.to_string());
                self.note(&format!(
                    "{address} is in use. Unless that is this proxy, give {flag} another port"
                ));
            }
        }
    }
}
