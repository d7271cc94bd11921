//! The request that opens a database or the service manager.

use super::legacy::SentPassword;
use super::{Parsed, Reader, Stop, clumplet, op};

/// Database parameters, under Firebird's names without the `isc_dpb_`.
pub mod dpb {
    pub const VERSION1: u8 = 1;
    pub const VERSION2: u8 = 2;
    pub const VERIFY: u8 = 9;
    pub const NO_GARBAGE_COLLECT: u8 = 16;
    pub const USER_NAME: u8 = 28;
    pub const PASSWORD: u8 = 29;
    pub const PASSWORD_ENC: u8 = 30;
    pub const LC_CTYPE: u8 = 48;
    pub const SHUTDOWN: u8 = 50;
    pub const ONLINE: u8 = 51;
    pub const GBAK_ATTACH: u8 = 59;
    pub const SQL_DIALECT: u8 = 63;
    pub const SET_DB_SQL_DIALECT: u8 = 65;
    pub const GFIX_ATTACH: u8 = 66;
    pub const GSTAT_ATTACH: u8 = 67;
    pub const NO_DB_TRIGGERS: u8 = 72;
    pub const PROCESS_NAME: u8 = 74;
    pub const UTF8_FILENAME: u8 = 77;
    pub const SPECIFIC_AUTH_DATA: u8 = 84;
    pub const AUTH_PLUGIN_LIST: u8 = 85;
    pub const AUTH_PLUGIN_NAME: u8 = 86;
    pub const SET_BIND: u8 = 93;
    pub const DECFLOAT_ROUND: u8 = 94;
}

/// In bytes. No path that a file system takes is longer.
pub const MAX_NAME: usize = 4096;

/// A database's name is never cut: the server trims and shortens a long name, so its start alone
/// can be that of another file.
pub const LONG_NAME: Stop = Stop::Malformed("a database name of more than 4096 bytes");

/// What the audit needs of an attach. Passwords and proofs are never copied out of the packet.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attach {
    pub database: String,
    pub creates: bool,
    pub service: bool,
    /// From gbak or gfix, which may need the database to themselves.
    pub maintenance: bool,
    pub user: Option<String>,
    pub legacy_password: Option<SentPassword>,
    pub application: Option<String>,
    pub character_set: Option<String>,
    /// The parameters hold a SET BIND.
    pub rebinds: bool,
    pub decfloat_round: Option<String>,
}

impl Attach {
    /// Reads what follows the opcode.
    pub fn read(opcode: u32, reader: &mut Reader<'_>) -> Parsed<Self> {
        let name = |bytes: &[u8]| clumplet::text(bytes.get(..MAX_NAME).unwrap_or(bytes));
        reader.word()?;
        // Told from the length alone, before the name itself is waited for.
        if reader.clone().word()? as usize > MAX_NAME {
            return Err(LONG_NAME);
        }
        let mut attach = Self {
            database: clumplet::text(reader.string()?),
            creates: opcode == op::CREATE,
            service: opcode == op::SERVICE_ATTACH,
            ..Self::default()
        };
        let Some((&version, parameters)) =
            reader.string()?.split_first().filter(|_| !attach.service)
        else {
            return Ok(attach);
        };
        let (mut password, mut plugin, mut plugin_data) = (None, String::new(), &[][..]);
        for (tag, value) in
            clumplet::items(parameters, if version == dpb::VERSION2 { 4 } else { 1 })
        {
            match tag {
                dpb::USER_NAME => attach.user = Some(name(value)),
                dpb::PASSWORD => password = Some(value),
                dpb::PASSWORD_ENC => attach.legacy_password = Some(SentPassword::of_hash(value)),
                dpb::AUTH_PLUGIN_NAME => plugin = name(value),
                dpb::SPECIFIC_AUTH_DATA => plugin_data = value,
                dpb::PROCESS_NAME => attach.application = Some(name(value)),
                dpb::LC_CTYPE => attach.character_set = Some(name(value)),
                dpb::DECFLOAT_ROUND => attach.decfloat_round = Some(name(value)),
                dpb::SET_BIND => attach.rebinds = true,
                dpb::GBAK_ATTACH
                | dpb::GFIX_ATTACH
                | dpb::GSTAT_ATTACH
                | dpb::VERIFY
                | dpb::SHUTDOWN
                | dpb::ONLINE
                | dpb::SET_DB_SQL_DIALECT => attach.maintenance = true,
                _ => {}
            }
        }
        attach.legacy_password = SentPassword::of_plugin(&plugin, plugin_data)
            .or(attach.legacy_password)
            .or_else(|| password.map(SentPassword::of_password));
        Ok(attach)
    }
}
