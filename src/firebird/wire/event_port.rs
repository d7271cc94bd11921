//! The request for an event port and its answer, in traffic that cannot be decoded.
//!
//! A client waits for that answer, so each of the two packets ends what its side has sent. Other
//! packets could look like one of them, but no request that ends like this has such an answer.

use super::{EventPort, Reader, Response, op};

/// Room for a response with the longest address.
const LONGEST_ANSWER: usize = 96;

/// The sizes of a `sockaddr` for IPv4 and IPv6.
const ADDRESS_SIZES: [usize; 2] = [16, 28];

const REQUEST_ASYNC: u32 = 1;

#[derive(Default)]
pub struct EventWatch {
    pub awaits: bool,
    /// Its span counts from the start of the server's last bytes.
    pub found: Option<EventPort>,
}

impl EventWatch {
    pub fn client(&mut self, bytes: &[u8]) {
        self.awaits = bytes.last_chunk::<16>().is_some_and(|last| {
            let mut reader = Reader::new(last);
            let words = [(); 4].map(|()| reader.word().ok());
            matches!(
                words,
                [
                    Some(op::CONNECT_REQUEST),
                    Some(REQUEST_ASYNC),
                    Some(0..=0xFFFF),
                    Some(0)
                ]
            )
        });
    }

    pub fn server(&mut self, bytes: &[u8]) {
        if std::mem::take(&mut self.awaits) {
            let lengths = (4..=LONGEST_ANSWER.min(bytes.len())).step_by(4);
            self.found = (lengths.map(|length| bytes.len() - length))
                .find_map(|start| answer_at(bytes, start));
        }
    }
}

fn answer_at(bytes: &[u8], start: usize) -> Option<EventPort> {
    let mut reader = Reader::new(bytes.get(start..)?);
    reader.word().ok().filter(|&it| it == op::RESPONSE)?;
    let response = Response::read(&mut reader).ok()?;
    let names_a_port = response.failure.is_none() && ADDRESS_SIZES.contains(&response.data.len());
    (names_a_port && reader.is_empty()).then(|| EventPort {
        span: start as u64..bytes.len() as u64,
        object: response.object,
        address: response.data.to_vec(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::firebird::wire::Packet;

    #[test]
    fn only_that_request_with_that_answer_is_an_event_port() {
        let request = Packet::new(op::CONNECT_REQUEST).words(&[1, 0, 0]);
        let look_alike = Packet::new(op::PUT_SEGMENT)
            .words(&[3, 16])
            .string(&*request);
        let other = Packet::new(op::INFO_DATABASE).words(&[0, 0, 0, 16]);
        let (empty, port) = (Response::success(0, &[]), Response::success(0, &[2; 16]));
        let both = [&*empty, &*port].concat();
        for (request, answer, start) in [
            (&request, &*port, Some(0)),
            (&request, &both[..], Some(empty.len() as u64)),
            (&look_alike, &*empty, None),
            (&other, &*port, None),
        ] {
            let mut watch = EventWatch::default();
            watch.client(request);
            watch.server(answer);
            assert_eq!(watch.found.map(|it| it.span.start), start);
        }
    }
}
