//! The packets of the login. They hold proofs and legacy passwords, so none implements `Debug`.

mod connect;

use std::ops::RangeInclusive;

pub use self::connect::{Connect, CryptLevel};
use super::{Failure, Packet, Parsed, Reader, Response, Stop, clumplet, op, protocol};

/// The protocols that the decoder knows.
pub const PROTOCOLS: RangeInclusive<u16> = 10..=20;

const PFLAG_COMPRESS: u32 = 0x100;

const PROTOCOL_FLAG: u16 = 0x8000;

const TAG_KEY_TYPE: u8 = 0;
const TAG_KEY_PLUGINS: u8 = 1;
const TAG_PLUGIN_SPECIFIC: u8 = 3;
const SYMMETRIC: &[u8] = b"Symmetric";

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
                reader.skip_words((protocol == 0 || protocol >= protocol::CALLBACK_SIZE).into())?;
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

fn protocol_number(version: u32) -> u16 {
    version as u16 & !PROTOCOL_FLAG
}

fn names(list: &[u8]) -> Vec<String> {
    let names = list.split(|byte| b" \t,;".contains(byte));
    names
        .filter(|name| !name.is_empty())
        .map(clumplet::text)
        .collect()
}
