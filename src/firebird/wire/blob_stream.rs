//! Stepping over the blobs of a batch.
//!
//! A packet's length word counts the sender's memory, not the wire: alignment is counted but not
//! sent, and a segment's header counts 2 bytes and fills 4. A blob can run on into later packets.

use super::{Parsed, Reader, Stop, clumplet};

const BLOB_ALIGNMENT: u32 = 4;
const BLOB_HEADER: u32 = 16;
const SEGMENT_HEADER: u32 = 2;
const MAX_PARAMETER_BYTES: usize = 256;

#[derive(Debug, Default)]
pub struct BlobStream {
    pub segmented_by_default: bool,
    segmented: bool,
    /// Of the current packet, as its sender counts.
    packet_left: u32,
    blob_left: u32,
    parameters_left: u32,
    segment_left: u32,
    parameters: Vec<u8>,
}

impl BlobStream {
    pub fn start_packet(&mut self, length: u32) -> Parsed<()> {
        if !length.is_multiple_of(BLOB_ALIGNMENT) {
            return Err(Stop::Malformed("a batch's blob stream that is not aligned"));
        }
        self.packet_left = length;
        Ok(())
    }

    /// Steps over one header or run of data, or over nothing, and tells whether the packet is over.
    pub fn step(&mut self, reader: &mut Reader<'_>) -> Parsed<bool> {
        if self.blob_left == 0 {
            // Packets are whole multiples of the alignment, so what is left tells where we are.
            self.packet_left -= self.packet_left % BLOB_ALIGNMENT;
            if self.packet_left >= BLOB_HEADER {
                reader.skip_words(2)?;
                (self.blob_left, self.parameters_left) = (reader.word()?, reader.word()?);
                self.packet_left -= BLOB_HEADER;
                self.segment_left = 0;
                self.segmented = self.segmented_by_default;
                self.parameters.clear();
            }
        } else if self.parameters_left > 0 {
            let start = reader.position();
            self.parameters_left -= self.skip_data(reader, self.parameters_left)?;
            let room = MAX_PARAMETER_BYTES - self.parameters.len();
            self.parameters
                .extend(reader.since(start).iter().take(room));
            self.segmented = is_segmented(&self.parameters);
        } else if !self.segmented {
            self.skip_data(reader, self.blob_left)?;
        } else if self.segment_left > 0 {
            self.segment_left -= self.skip_data(reader, self.segment_left)?;
        } else if self.packet_left % SEGMENT_HEADER == 1 {
            self.advance(1)?;
        } else {
            self.segment_left = reader.short()?.into();
            self.advance(SEGMENT_HEADER)?;
        }
        Ok(self.is_over())
    }

    /// A header that does not fit is held back by the sender for its next packet.
    pub fn is_over(&self) -> bool {
        self.packet_left == 0 || (self.blob_left == 0 && self.packet_left < BLOB_HEADER)
    }

    fn skip_data(&mut self, reader: &mut Reader<'_>, wanted: u32) -> Parsed<u32> {
        let skipped = reader.skip_some(wanted.min(self.packet_left) as usize)? as u32;
        self.advance(skipped).map(|()| skipped)
    }

    fn advance(&mut self, length: u32) -> Parsed<()> {
        let left = self
            .blob_left
            .checked_sub(length)
            .zip(self.packet_left.checked_sub(length));
        (self.blob_left, self.packet_left) =
            left.ok_or(Stop::Malformed("a part of a blob longer than the blob"))?;
        Ok(())
    }
}

/// Whether a blob with these parameters (BPB) is made of segments.
pub fn is_segmented(parameters: &[u8]) -> bool {
    const BPB_TYPE: u8 = 3;
    const STREAM: u32 = 1;
    let mut items = clumplet::items(parameters.get(1..).unwrap_or_default(), 1);
    items
        .find(|(tag, _)| *tag == BPB_TYPE)
        .is_none_or(|(_, value)| clumplet::integer(value) & STREAM == 0)
}
