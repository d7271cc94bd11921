//! The packets of the login. They hold proofs and legacy passwords, so none implements `Debug`.

use std::ops::RangeInclusive;

use super::{Failure, Packet, Parsed, Reader, Response, Stop, clumplet, op};

/// The protocols that the decoder knows.
pub const PROTOCOLS: RangeInclusive<u16> = 10..=20;

/// The first with authentication plugins, encryption and a bitmap of nulls.
pub const PLUGIN_PROTOCOL: u16 = 13;

const PROTOCOL_FLAG: u16 = 0x8000;
const ARCH_GENERIC: u32 = 1;
const PTYPE_BATCH_SEND: u32 = 3;
const PTYPE_OUT_OF_BAND: u32 = 4;
const PTYPE_MASK: u32 = 0xFF;
const PFLAG_COMPRESS: u32 = 0x100;
const CONNECT_VERSION2: u32 = 2;
const CONNECT_VERSION3: u32 = 3;

const CNCT_SPECIFIC_DATA: u8 = 7;
const CNCT_PLUGIN_NAME: u8 = 8;
const CNCT_LOGIN: u8 = 9;
const CNCT_PLUGIN_LIST: u8 = 10;
const CNCT_CLIENT_CRYPT: u8 = 11;

const TAG_KEY_TYPE: u8 = 0;
const TAG_KEY_PLUGINS: u8 = 1;
const TAG_PLUGIN_SPECIFIC: u8 = 3;
const SYMMETRIC: &[u8] = b"Symmetric";

#[derive(Clone)]
pub struct Connect {
    operation: u32,
    version: u32,
    architecture: u32,
    pub path: Vec<u8>,
    user_id: Vec<u8>,
    offers: Vec<Offer>,
}

#[derive(Clone, Copy)]
struct Offer {
    version: u32,
    architecture: u32,
    min_type: u32,
    max_type: u32,
    weight: u32,
}

/// A client's WireCrypt setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CryptLevel {
    Disabled = 0,
    Enabled = 1,
    Required = 2,
}

fn protocol_number(version: u32) -> u16 {
    version as u16 & !PROTOCOL_FLAG
}

impl Connect {
    /// Reads what follows the opcode.
    pub fn read(reader: &mut Reader<'_>) -> Parsed<Self> {
        let (operation, version, architecture) = (reader.word()?, reader.word()?, reader.word()?);
        let path = reader.string()?.to_vec();
        let count = reader.short()?;
        let user_id = reader.string()?.to_vec();
        let mut list = Reader::new(reader.take(usize::from(count) * 20)?);
        let offers = (0..count).map(|_| {
            Ok(Offer {
                version: list.word()?,
                architecture: list.word()?,
                min_type: list.word()?,
                max_type: list.word()?,
                weight: list.word()?,
            })
        });
        let offers = offers.collect::<Parsed<_>>()?;
        Ok(Self {
            operation,
            version,
            architecture,
            path,
            user_id,
            offers,
        })
    }

    /// Our own client's greeting. It asks for every answer at once, which keeps the client simple.
    pub fn new(path: &str, login: &str) -> Self {
        let mut user_id = Vec::new();
        clumplet::push(&mut user_id, CNCT_LOGIN, login.as_bytes());
        Self::offering(PLUGIN_PROTOCOL..=17, path, user_id)
    }

    /// The greeting of a client of Firebird 2.5, which leaves the login to its attach.
    pub fn legacy(path: &str) -> Self {
        Self {
            version: CONNECT_VERSION2,
            ..Self::offering(*PROTOCOLS.start()..=PLUGIN_PROTOCOL - 1, path, Vec::new())
        }
    }

    fn offering(protocols: RangeInclusive<u16>, path: &str, user_id: Vec<u8>) -> Self {
        let offer = |protocol: u16| Offer {
            version: (protocol | if protocol > 10 { PROTOCOL_FLAG } else { 0 }).into(),
            architecture: ARCH_GENERIC,
            min_type: 0,
            max_type: PTYPE_BATCH_SEND,
            weight: protocol.into(),
        };
        Self {
            operation: op::ATTACH,
            version: CONNECT_VERSION3,
            architecture: ARCH_GENERIC,
            path: path.into(),
            user_id,
            offers: protocols.map(offer).collect(),
        }
    }

    pub fn packet(&self) -> Packet {
        let head =
            Packet::new(op::CONNECT).words(&[self.operation, self.version, self.architecture]);
        let head = head
            .string(&self.path)
            .word(self.offers.len() as u32)
            .string(&self.user_id);
        self.offers.iter().fold(head, |packet, offer| {
            packet.words(&[
                offer.version,
                offer.architecture,
                offer.min_type,
                offer.max_type,
                offer.weight,
            ])
        })
    }

    /// Removes the offers that we could not follow: unknown protocols, those above `newest`, and
    /// architectures whose rows are raw memory. TCP urgent data does not cross a proxy either.
    pub fn keep_decodable(&mut self, newest: u16) {
        self.offers.retain_mut(|offer| {
            if offer.max_type & PTYPE_MASK == PTYPE_OUT_OF_BAND {
                offer.max_type = offer.max_type & !PTYPE_MASK | PTYPE_BATCH_SEND;
            }
            let protocol = protocol_number(offer.version);
            offer.architecture == ARCH_GENERIC
                && PROTOCOLS.contains(&protocol)
                && protocol <= newest
        });
    }

    pub fn newest_protocol(&self) -> Option<u16> {
        self.offers
            .iter()
            .map(|offer| protocol_number(offer.version))
            .max()
    }

    /// macOS lays out socket addresses in its own way, and the server follows the client's.
    pub fn is_from_macos(&self) -> bool {
        matches!(self.architecture, 39 | 41 | 42)
    }

    /// The user name as it was typed.
    pub fn login(&self) -> Option<String> {
        self.find(CNCT_LOGIN).map(clumplet::text)
    }

    /// The plugin that [`Self::plugin_data`] is for.
    pub fn plugin(&self) -> String {
        clumplet::text(self.find(CNCT_PLUGIN_NAME).unwrap_or_default())
    }

    pub fn plugin_list(&self) -> Vec<String> {
        names(self.find(CNCT_PLUGIN_LIST).unwrap_or_default())
    }

    pub fn plugin_data(&self) -> Vec<u8> {
        let pieces =
            clumplet::items(&self.user_id, 1).filter(|(tag, _)| *tag == CNCT_SPECIFIC_DATA);
        let mut pieces: Vec<(&u8, &[u8])> = pieces
            .filter_map(|(_, piece)| piece.split_first())
            .collect();
        pieces.sort_by_key(|(index, _)| **index);
        pieces
            .into_iter()
            .flat_map(|(_, piece)| piece)
            .copied()
            .collect()
    }

    pub fn crypt_level(&self) -> CryptLevel {
        match self.find(CNCT_CLIENT_CRYPT).map(clumplet::integer) {
            Some(0) => CryptLevel::Disabled,
            Some(2) => CryptLevel::Required,
            _ => CryptLevel::Enabled,
        }
    }

    /// For a greeting of our own, which names no level until then.
    pub fn add_crypt_level(&mut self, level: CryptLevel) {
        let level = (level as u32).to_le_bytes();
        clumplet::push(&mut self.user_id, CNCT_CLIENT_CRYPT, &level);
    }

    /// The same greeting with our plugins and public key in place of the client's.
    pub fn with_plugins(&self, plugins: &[&str], data: &[u8]) -> Self {
        let mut user_id = Vec::new();
        for (tag, value) in clumplet::items(&self.user_id, 1) {
            if !matches!(
                tag,
                CNCT_SPECIFIC_DATA | CNCT_PLUGIN_NAME | CNCT_PLUGIN_LIST
            ) {
                clumplet::push(&mut user_id, tag, value);
            }
        }
        clumplet::push(
            &mut user_id,
            CNCT_PLUGIN_NAME,
            plugins.first().unwrap_or(&"").as_bytes(),
        );
        clumplet::push(&mut user_id, CNCT_PLUGIN_LIST, plugins.join(",").as_bytes());
        for (index, piece) in (0..).zip(data.chunks(254)) {
            clumplet::push(
                &mut user_id,
                CNCT_SPECIFIC_DATA,
                &[&[index], piece].concat(),
            );
        }
        Self {
            user_id,
            ..self.clone()
        }
    }

    fn find(&self, wanted: u8) -> Option<&[u8]> {
        clumplet::items(&self.user_id, 1).find_map(|(tag, value)| (tag == wanted).then_some(value))
    }
}

/// The protocol and options that a server chose.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    version: u32,
    architecture: u32,
    flags: u32,
}

impl Terms {
    pub fn protocol(self) -> u16 {
        protocol_number(self.version)
    }

    pub fn compressed(self) -> bool {
        self.flags & PFLAG_COMPRESS != 0
    }

    pub fn cond_accept(self, plugin: &str, data: &[u8]) -> Packet {
        let head =
            Packet::new(op::COND_ACCEPT).words(&[self.version, self.architecture, self.flags]);
        head.string(data).string(plugin).word(0_u32).string([])
    }
}

/// One turn of an authentication plugin.
#[derive(Default)]
pub struct Turn {
    pub data: Vec<u8>,
    pub plugin: String,
}

impl Turn {
    pub fn cont_auth(plugin: &str, plugin_list: &str, data: &[u8]) -> Packet {
        Packet::new(op::CONT_AUTH)
            .string(data)
            .string(plugin)
            .string(plugin_list)
            .string([])
    }
}

/// A packet that either side can send between `connect` and the attach.
pub enum Step {
    /// `accept` or `accept_data`: the login ends inside the attach, and nothing is encrypted.
    Accept(Terms, Turn),
    /// The login ends before the attach, so that encryption can start.
    CondAccept(Terms, Turn),
    Reject,
    ContAuth(Turn),
    Response {
        object: u16,
        data: Vec<u8>,
        failure: Option<Failure>,
    },
    Crypt {
        cipher: String,
    },
    KeyCallback,
    Disconnect,
}

impl Step {
    /// `protocol` is 0 until the server has accepted. Keep-alive packets are stepped over.
    pub fn read(reader: &mut Reader<'_>, protocol: u16) -> Parsed<Self> {
        loop {
            match reader.word()? {
                op::DUMMY => {}
                opcode => return Self::read_body(opcode, reader, protocol),
            }
        }
    }

    pub fn read_body(opcode: u32, reader: &mut Reader<'_>, protocol: u16) -> Parsed<Self> {
        let read_turn = |reader: &mut Reader<'_>| -> Parsed<Turn> {
            Ok(Turn {
                data: reader.string()?.to_vec(),
                plugin: clumplet::text(reader.string()?),
            })
        };
        Ok(match opcode {
            op::ACCEPT | op::ACCEPT_DATA | op::COND_ACCEPT => {
                let terms = Terms {
                    version: reader.word()?,
                    architecture: reader.word()?,
                    flags: reader.word()?,
                };
                if opcode == op::ACCEPT {
                    return Ok(Self::Accept(terms, Turn::default()));
                }
                let turn = read_turn(reader)?;
                reader.word().and_then(|_| reader.string())?;
                if opcode == op::COND_ACCEPT {
                    Self::CondAccept(terms, turn)
                } else {
                    Self::Accept(terms, turn)
                }
            }
            op::CONT_AUTH => {
                let turn = read_turn(reader)?;
                reader.string().and_then(|_| reader.string())?;
                Self::ContAuth(turn)
            }
            op::RESPONSE => {
                let Response {
                    object,
                    data,
                    failure,
                    ..
                } = Response::read(reader)?;
                Self::Response {
                    object,
                    data: data.to_vec(),
                    failure,
                }
            }
            op::CRYPT => {
                let cipher = clumplet::text(reader.string()?);
                reader.string()?;
                Self::Crypt { cipher }
            }
            op::CRYPT_KEY_CALLBACK => {
                reader.string()?;
                reader.skip_words((protocol == 0 || protocol >= 14).into())?;
                Self::KeyCallback
            }
            op::REJECT => Self::Reject,
            op::DISCONNECT => Self::Disconnect,
            _ => return Err(Stop::Opcode(opcode)),
        })
    }

    pub fn crypt(cipher: &str) -> Packet {
        Packet::new(op::CRYPT).string(cipher).string(SYMMETRIC)
    }
}

/// A cipher that a server offers at the end of the login.
#[derive(Clone, PartialEq)]
pub struct Key {
    pub cipher: String,
    pub iv: Vec<u8>,
}

impl Key {
    pub fn read_list(list: &[u8]) -> Vec<Self> {
        let mut keys: Vec<Self> = Vec::new();
        let mut symmetric = false;
        for (tag, value) in clumplet::items(list, 1) {
            match tag {
                TAG_KEY_TYPE => symmetric = value == SYMMETRIC,
                TAG_KEY_PLUGINS if symmetric => {
                    keys.extend(names(value).into_iter().map(|cipher| Self {
                        cipher,
                        iv: Vec::new(),
                    }));
                }
                TAG_PLUGIN_SPECIFIC if symmetric => {
                    for key in &mut keys {
                        if let Some([0, iv @ ..]) = value.strip_prefix(key.cipher.as_bytes()) {
                            key.iv = iv.to_vec();
                        }
                    }
                }
                _ => {}
            }
        }
        keys
    }

    pub fn write_list(keys: &[Self]) -> Vec<u8> {
        let mut list = Vec::new();
        if keys.is_empty() {
            return list;
        }
        let ciphers: Vec<&str> = keys.iter().map(|key| key.cipher.as_str()).collect();
        clumplet::push(&mut list, TAG_KEY_TYPE, SYMMETRIC);
        clumplet::push(&mut list, TAG_KEY_PLUGINS, ciphers.join(" ").as_bytes());
        for key in keys.iter().filter(|key| !key.iv.is_empty()) {
            clumplet::push(
                &mut list,
                TAG_PLUGIN_SPECIFIC,
                &[key.cipher.as_bytes(), &[0], &key.iv].concat(),
            );
        }
        list
    }
}

fn names(list: &[u8]) -> Vec<String> {
    let names = list.split(|byte| b" \t,;".contains(byte));
    names
        .filter(|name| !name.is_empty())
        .map(clumplet::text)
        .collect()
}
