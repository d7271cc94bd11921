//! The greeting with which a client opens a connection.

use std::ops::RangeInclusive;

use super::{PROTOCOL_FLAG, PROTOCOLS, names, protocol_number};
use crate::firebird::wire::{Packet, Parsed, Reader, clumplet, op, protocol};

const ARCH_GENERIC: u32 = 1;
const PTYPE_BATCH_SEND: u32 = 3;
const PTYPE_OUT_OF_BAND: u32 = 4;
const PTYPE_MASK: u32 = 0xFF;
const CONNECT_VERSION2: u32 = 2;
const CONNECT_VERSION3: u32 = 3;
const CNCT_SPECIFIC_DATA: u8 = 7;
const CNCT_PLUGIN_NAME: u8 = 8;
const CNCT_LOGIN: u8 = 9;
const CNCT_PLUGIN_LIST: u8 = 10;
const CNCT_CLIENT_CRYPT: u8 = 11;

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
        Self::offering(protocol::PLUGINS..=17, path, user_id)
    }

    /// The greeting of a client of Firebird 2.5, which leaves the login to its attach.
    pub fn legacy(path: &str) -> Self {
        Self {
            version: CONNECT_VERSION2,
            ..Self::offering(*PROTOCOLS.start()..=protocol::PLUGINS - 1, path, Vec::new())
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
