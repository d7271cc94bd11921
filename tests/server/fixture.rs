//! Real servers for the length of a test.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use fbaudit::firebird::client::{Client, Target};
use fbaudit::model::engine::{Dialect, Version};
use fbaudit::settings::{Address, Cipher, Encryption, Login, Settings};

pub const TOOL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/firebird-servers");

pub struct Server {
    pub version: Version,
    pub address: Address,
    pub login: Login,
    pub encryption: Encryption,
    /// Where its databases go.
    pub folder: String,
}

impl Server {
    /// Firebird 3, 4 and 5, with stock settings. Each starts when it is reached.
    pub fn all() -> impl Iterator<Item = Self> {
        [Version::V3, Version::V4, Version::V5]
            .into_iter()
            .map(|version| Self::start(version, &[]))
    }

    /// Only 3 and 4: one without INT128 and DECFLOAT, and one with them.
    pub fn both() -> impl Iterator<Item = Self> {
        Self::all().take(2)
    }

    /// `settings` are lines for firebird.conf.
    pub fn start(version: Version, settings: &[&str]) -> Self {
        // Below the kernel's own range, so that no outgoing connection takes it before the server listens.
        let port = std::iter::repeat_with(|| fastrand::u16(15000..32000))
            .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
            .unwrap();
        let mut command = Command::new(TOOL);
        command
            .args(["start", &version.0.to_string(), &port.to_string()])
            .args(settings);
        let started = command.stderr(Stdio::inherit()).output().unwrap();
        assert!(
            started.status.success(),
            "Firebird {} did not start",
            version.0
        );
        Self {
            version,
            address: Address::loopback(port),
            login: Login {
                user: "SYSDBA".into(),
                password: String::from("masterkey").into(),
                databases: Vec::new(),
            },
            // Unoptimised, ChaCha costs more than all the rest of a round trip.
            encryption: Encryption {
                ciphers: vec![Cipher::Arc4],
                ..Settings::default().encryption
            },
            folder: String::from_utf8(started.stdout)
                .unwrap()
                .lines()
                .last()
                .unwrap()
                .into(),
        }
    }

    pub fn path(&self, name: &str) -> String {
        format!("{}/{name}.fdb", self.folder)
    }

    pub fn target<'a>(&'a self, path: &'a str) -> Target<'a> {
        Target {
            address: &self.address,
            database: path,
            login: &self.login,
            encryption: &self.encryption,
        }
    }

    /// A new database on which each of `setup` has been run and committed.
    pub async fn create(&self, name: &str, dialect: Dialect, setup: &[&str]) -> Client {
        let mut client = Client::create(self.target(&self.path(name)), dialect)
            .await
            .unwrap();
        commit_each(&mut client, setup).await;
        client
    }
}

pub async fn commit_each(client: &mut Client, statements: &[&str]) {
    for sql in statements {
        client.begin_writing().await.unwrap();
        client
            .query(sql, |_| {})
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        client
            .commit()
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = Command::new(TOOL)
            .args(["stop", &self.address.port.to_string()])
            .status();
        if let Some(home) = self.folder.strip_suffix("/data") {
            let _ = std::fs::remove_dir_all(home);
        }
    }
}
