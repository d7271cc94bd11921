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
    /// Firebird 3, 4 and 5, with stock settings. Each starts when it is reached. If $FIREBIRD_2_5
    /// has the address of a Firebird 2.5 on this machine, that one alone.
    pub fn all() -> impl Iterator<Item = Self> {
        let versions: &[Version] = match std::env::var_os("FIREBIRD_2_5") {
            Some(_) => &[Version::V2_5],
            None => &[Version::V3, Version::V4, Version::V5],
        };
        versions.iter().copied().map(Self::of)
    }

    /// The Firebird 2.5 that $FIREBIRD_2_5 names, or else a new server with stock settings.
    pub fn of(version: Version) -> Self {
        match version {
            Version::V2_5 => Self::old(&std::env::var("FIREBIRD_2_5").expect("FIREBIRD_2_5")),
            _ => Self::start(version, &[]),
        }
    }

    fn old(address: &str) -> Self {
        let folder = tempfile::tempdir().unwrap().keep().join("data");
        std::fs::create_dir(&folder).unwrap();
        let mut server = Self::at(
            Version::V2_5,
            address.parse().unwrap(),
            folder.display().to_string(),
        );
        server.encryption.legacy_login = true;
        server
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
        let said = String::from_utf8(started.stdout).unwrap();
        Self::at(
            version,
            Address::loopback(port),
            said.lines().last().unwrap().into(),
        )
    }

    fn at(version: Version, address: Address, folder: String) -> Self {
        Self {
            version,
            address,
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
            folder,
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
        if self.version != Version::V2_5 {
            let _ = Command::new(TOOL)
                .args(["stop", &self.address.port.to_string()])
                .status();
        }
        if let Some(home) = self.folder.strip_suffix("/data") {
            let _ = std::fs::remove_dir_all(home);
        }
    }
}
