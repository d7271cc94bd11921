//! How our own client gets into a server and a database.

use super::{Client, Error};
use crate::firebird::login::srp::Credential;
use crate::firebird::login::upstream::{Greeted, greet, greet_legacy};
use crate::firebird::transport::{LOGIN_PACKET_LIMIT, Leg};
use crate::firebird::wire::attach::dpb;
use crate::firebird::wire::handshake::{Connect, CryptLevel, Step};
use crate::firebird::wire::{Failure, Packet, clumplet, error_code, legacy, op};
use crate::model::engine::Dialect;
use crate::model::text::delimited;
use crate::settings::{Address, Cipher, Encryption, Login};

/// As MON$ATTACHMENTS shows it.
const PROCESS_NAME: &[u8] = b"fbaudit (read-only audit)";

/// An item of an attach's parameters.
type Parameter<'a> = (u8, &'a [u8]);

const USUAL: [Parameter<'_>; 4] = [
    (dpb::UTF8_FILENAME, &[]),
    (dpb::LC_CTYPE, b"UTF8"),
    (dpb::PROCESS_NAME, PROCESS_NAME),
    (dpb::NO_GARBAGE_COLLECT, &[]),
];

/// A database, and how to get into it.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub address: &'a Address,
    pub database: &'a str,
    pub login: &'a Login,
    pub encryption: &'a Encryption,
}

impl Client {
    /// Attaches in UTF8, and without the database's triggers. Only its owner and administrators may, so any
    /// other login has to be one that `may_fire` them.
    pub async fn connect(target: Target<'_>, may_fire: bool) -> Result<Self, Error> {
        match Self::open(target, op::ATTACH, &[(dpb::NO_DB_TRIGGERS, &[1])]).await {
            Err(Error::Refused(failure))
                if failure.has(error_code::NO_PRIV) || failure.has(error_code::ADM_TASK_DENIED) =>
            {
                if !may_fire {
                    return Err(Error::Triggers);
                }
                let client = Self::open(target, op::ATTACH, &[]).await?;
                Ok(Self {
                    fires_triggers: true,
                    ..client
                })
            }
            other => other,
        }
    }

    /// Creates the database and attaches to it.
    pub async fn create(target: Target<'_>, dialect: Dialect) -> Result<Self, Error> {
        let client = Self::open(target, op::CREATE, &[(dpb::SQL_DIALECT, &[dialect.0])]).await?;
        Ok(Self { dialect, ..client })
    }

    /// Logs in without attaching, and gives the allowed ciphers that the server offers. Nothing if
    /// the server does not encrypt: it then checks a password only in an attach.
    pub async fn try_login(target: Target<'_>) -> Result<Option<Vec<Cipher>>, Error> {
        if target.encryption.legacy_login {
            let mut client = Self::greet_legacy(target).await?;
            client.leg.send(&Packet::new(op::DISCONNECT)).await?;
            return Ok(None);
        }
        let (mut leg, greeted) = Self::greet(target).await?;
        let mut ciphers = None;
        if !greeted.ends_in_attach {
            let logged_in = greeted.prove(&mut leg, &credential(target)).await?;
            ciphers = Some(logged_in.ciphers(&target.encryption.ciphers));
        }
        leg.send(&Packet::new(op::DISCONNECT)).await?;
        Ok(ciphers)
    }

    /// Sees that Firebird answers, by offering it no protocol. That counts as no failed login.
    pub async fn probe(address: &Address) -> Result<(), Error> {
        greet_as_nobody(address, |connect| connect.keep_decodable(0))
            .await
            .map(drop)
    }

    /// Whether the server has WireCrypt = Required, which it shows only to a client that says it
    /// cannot encrypt. No login is tried.
    pub async fn requires_encryption(address: &Address) -> Result<bool, Error> {
        let (mut leg, answer) = greet_as_nobody(address, |connect| {
            connect.add_crypt_level(CryptLevel::Disabled)
        })
        .await?;
        match answer {
            Step::Response {
                failure: Some(failure),
                ..
            } => Ok(failure.has(error_code::WIRECRYPT_INCOMPATIBLE)),
            _ => {
                let _ = leg.send(&Packet::new(op::DISCONNECT)).await;
                Ok(false)
            }
        }
    }

    async fn greet(target: Target<'_>) -> Result<(Leg, Greeted), Error> {
        let mut leg = Leg::connect(target.address).await?;
        let connect = Connect::new(target.database, &delimited(&target.login.user));
        let greeted = greet(&mut leg, &connect, &target.encryption.plugins).await?;
        Ok((leg, greeted))
    }

    async fn greet_legacy(target: Target<'_>) -> Result<Self, Error> {
        if target.encryption.require {
            return Err(Failure::new(error_code::MISS_WIRECRYPT).into());
        }
        let mut leg = Leg::connect(target.address).await?;
        let protocol = greet_legacy(&mut leg, target.database).await?;
        Ok(Self::new(leg, protocol))
    }

    fn new(leg: Leg, protocol: u16) -> Self {
        Self {
            leg,
            protocol,
            database: 0,
            transaction: 0,
            dialect: Dialect::THREE,
            fires_triggers: false,
            stop: None,
        }
    }

    async fn open_legacy(
        target: Target<'_>,
        opcode: u32,
        more: &[Parameter<'_>],
    ) -> Result<Self, Error> {
        let mut client = Self::greet_legacy(target).await?;
        let hash = legacy::hash(target.login.password.as_bytes());
        let login = [
            (dpb::USER_NAME, target.login.user.as_bytes()),
            (dpb::PASSWORD_ENC, &hash),
        ];
        let mut parameters = vec![dpb::VERSION1];
        for (tag, value) in USUAL.iter().chain(more).chain(&login) {
            clumplet::push(&mut parameters, *tag, value);
        }
        let head = Packet::new(opcode).word(0_u32).string(target.database);
        client.database = client.call(head.string(parameters)).await?.object;
        Ok(client)
    }

    async fn open(target: Target<'_>, opcode: u32, more: &[Parameter<'_>]) -> Result<Self, Error> {
        if target.encryption.legacy_login {
            return Self::open_legacy(target, opcode, more).await;
        }
        let credential = credential(target);
        let (mut leg, mut greeted) = Self::greet(target).await?;
        let protocol = greeted.terms.protocol();
        let user = delimited(&target.login.user);
        let login = [(dpb::USER_NAME, user.as_bytes())];
        let attach = |proof: &[Parameter<'_>]| {
            let mut parameters = vec![dpb::VERSION2];
            for (tag, value) in USUAL.iter().chain(&login).chain(more).chain(proof) {
                clumplet::push_wide(&mut parameters, *tag, value);
            }
            Packet::new(opcode)
                .word(0_u32)
                .string(target.database)
                .string(parameters)
        };
        let unencrypted = Failure::new(error_code::MISS_WIRECRYPT);
        let mut database = None;
        if greeted.ends_in_attach {
            if target.encryption.require {
                return Err(unencrypted.into());
            }
            let ((turn, mut key), list) = (greeted.answer(&credential)?, greeted.plugin_list());
            let plugin = (dpb::AUTH_PLUGIN_NAME, turn.plugin.as_bytes());
            leg.send(&attach(&[
                plugin,
                (dpb::AUTH_PLUGIN_LIST, list.as_bytes()),
                (dpb::SPECIFIC_AUTH_DATA, &turn.data),
            ]))
            .await?;
            database = Some(greeted.finish(&mut leg, &credential, &mut key).await?.0);
        } else {
            let logged_in = greeted.prove(&mut leg, &credential).await?;
            match logged_in.ciphers(&target.encryption.ciphers).first() {
                Some(&cipher) => logged_in.encrypt(&mut leg, cipher).await?,
                None if target.encryption.require => return Err(unencrypted.into()),
                None => {}
            }
        }
        let mut client = Self::new(leg, protocol);
        client.database = match database {
            Some(database) => database,
            None => client.call(attach(&[])).await?.object,
        };
        Ok(client)
    }
}

/// Sends a greeting that names no user and no database, and takes the server's answer.
async fn greet_as_nobody(
    address: &Address,
    change: impl FnOnce(&mut Connect),
) -> Result<(Leg, Step), Error> {
    let (mut leg, mut connect) = (Leg::connect(address).await?, Connect::new("", ""));
    change(&mut connect);
    leg.send(&connect.packet()).await?;
    let answer = leg
        .receive(LOGIN_PACKET_LIMIT, |reader| Step::read(reader, 0))
        .await?;
    Ok((leg, answer))
}

fn credential(target: Target<'_>) -> Credential {
    Credential::new(&target.login.user, &target.login.password)
}
