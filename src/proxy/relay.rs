//! Moves bytes between the two legs. Nothing is judged until the server's answer has been
//! forwarded, so the audit works while the client does.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Sleep, sleep};

use super::events::Events;
use super::tap::Tap;
use crate::firebird::transport::Leg;
use crate::firebird::wire::handshake::Step;
use crate::firebird::wire::{Decoder, Failure, Packet, Response, error_code};

/// How long the server's side is kept after the client has gone, to learn how a commit ended; and
/// the client's after the server has gone, so that it can read the last answer.
const LINGER: Duration = Duration::from_secs(2);

/// The most that is held back while an event port is awaited.
const MAX_HELD: usize = 4 << 20;

/// The longest answer to a question of our own.
const MAX_ANSWER: usize = 1 << 20;

thread_local! {
    /// Bytes stay here only while they are being forwarded, so a thread's connections share it.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; 128 * 1024].into());
}

pub struct Relay {
    client: Side,
    server: Side,
    tap: Tap,
    events: Events,
    /// No question of ours may be put to the server.
    verbatim: bool,
    /// The server's bytes that wait for an event port to be rewritten, and where they start.
    held: Option<(u64, Vec<u8>)>,
    linger: Option<Pin<Box<Sleep>>>,
}

struct Side {
    leg: Leg,
    /// It will send no more.
    ended: bool,
    /// It takes no more, or has been told that no more will come.
    closed: bool,
}

/// What interrupts the copying.
enum Pause {
    Closed,
    EventPort,
    /// The client's bytes, which drop a database or start gfix or gbak.
    Exclusive(Vec<u8>),
    /// The client's bytes, which start a cipher of its own with the server.
    Encrypts(Vec<u8>),
    /// The audit wants something before the client's next request goes on.
    OwnRequest,
}

impl Side {
    /// Whether all that was written has gone out. Until then its peer is not read: backpressure.
    fn is_drained(&mut self, context: &mut Context<'_>) -> bool {
        if !self.closed {
            let Poll::Ready(flushed) = self.leg.poll_flush(context) else {
                return false;
            };
            self.closed = flushed.is_err();
        }
        true
    }

    fn read<'a>(&mut self, context: &mut Context<'_>, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        if self.ended {
            return None;
        }
        match self.leg.poll_read(context, buffer) {
            Poll::Ready(Ok(length @ 1..)) => return Some(&buffer[..length]),
            Poll::Ready(Ok(0)) => self.ended = true,
            Poll::Ready(Err(_)) => (self.ended, self.closed) = (true, true),
            Poll::Pending => {}
        }
        None
    }

    fn write(&mut self, bytes: &[u8]) {
        self.closed = self.closed || self.leg.write(bytes).is_err();
    }

    fn hang_up(&mut self) {
        if !std::mem::replace(&mut self.closed, true) {
            self.leg.close_writing();
        }
    }
}

impl Relay {
    pub fn new(client: Leg, server: Leg, tap: Tap, events: Events, verbatim: bool) -> Self {
        let side = |leg: Leg| Side {
            leg,
            ended: false,
            closed: false,
        };
        Self {
            client: side(client),
            server: side(server),
            tap,
            events,
            verbatim,
            held: None,
            linger: None,
        }
    }

    /// Relays until the connection is over.
    pub async fn run(&mut self) {
        loop {
            match poll_fn(|context| {
                BUFFER.with_borrow_mut(|buffer| self.poll_copy(context, buffer))
            })
            .await
            {
                Pause::Closed => return,
                Pause::EventPort => Box::pin(self.release_held()).await,
                Pause::Exclusive(bytes) => {
                    Box::pin(self.tap.session.make_way()).await;
                    self.server.write(&bytes);
                }
                Pause::Encrypts(bytes) => {
                    let Self { client, server, .. } = self;
                    let handed = Box::pin(client.leg.hand_over(&mut server.leg, &bytes)).await;
                    server.closed |= handed.is_err();
                }
                Pause::OwnRequest => {
                    if Box::pin(self.run_own_request()).await.is_err() {
                        return;
                    }
                }
            }
        }
    }

    pub async fn close(self: Box<Self>, may_wait: bool) {
        let Self {
            client,
            server,
            mut tap,
            events,
            ..
        } = *self;
        Box::pin(tap.session.hang_up(may_wait)).await;
        drop((client, server, events));
        Box::pin(tap.close(may_wait)).await;
    }

    fn poll_copy(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<Pause> {
        loop {
            let mut moved = false;
            if self.server.is_drained(context)
                && let Some(bytes) = self.client.read(context, buffer)
            {
                moved = true;
                self.tap.client(bytes);
                if self.tap.session.must_make_way() {
                    return Poll::Ready(Pause::Exclusive(bytes.to_vec()));
                }
                if self.tap.take_encrypted() {
                    return Poll::Ready(Pause::Encrypts(bytes.to_vec()));
                }
                self.server.write(bytes);
                (self.client.leg).expect_more(&mut self.server.leg, bytes.len());
            }
            if self.client.is_drained(context)
                && let Some(bytes) = self.server.read(context, buffer)
            {
                moved = true;
                if self.held.is_none() && !self.tap.awaits_event_port() {
                    self.client.write(bytes);
                    self.tap.server(bytes);
                    (self.server.leg).expect_more(&mut self.client.leg, bytes.len());
                } else if self.hold(bytes) {
                    return Poll::Ready(Pause::EventPort);
                }
                if self.tap.session.has_own_request() {
                    return Poll::Ready(Pause::OwnRequest);
                }
            }
            if !moved {
                self.tap.session.poll(context);
                return self.poll_end(context);
            }
        }
    }

    /// Passes on the end of either side.
    fn poll_end(&mut self, context: &mut Context<'_>) -> Poll<Pause> {
        if self.server.ended {
            if let Some((_, held)) = self.held.take() {
                self.client.write(&held);
            }
            if self.client.is_drained(context) {
                self.client.hang_up();
                if self.client.ended || self.has_lingered(context) {
                    return Poll::Ready(Pause::Closed);
                }
            }
        } else if self.client.ended || self.client.closed {
            let may_end = !self.tap.is(Decoder::awaits_outcome) || self.has_lingered(context);
            if may_end && self.client.closed {
                return Poll::Ready(Pause::Closed);
            } else if may_end && self.server.is_drained(context) {
                self.server.hang_up();
            }
        }
        Poll::Pending
    }

    fn has_lingered(&mut self, context: &mut Context<'_>) -> bool {
        self.linger
            .get_or_insert_with(|| Box::pin(sleep(LINGER)))
            .as_mut()
            .poll(context)
            .is_ready()
    }

    /// Decodes without forwarding, and tells whether it is time to forward.
    fn hold(&mut self, bytes: &[u8]) -> bool {
        let position = self.tap.server_position();
        let (_, held) = self.held.get_or_insert((position, Vec::new()));
        held.extend(bytes);
        self.tap.server(bytes);
        held.len() > MAX_HELD || !self.tap.awaits_event_port()
    }

    /// Forwards what was held back, with our own event port in place of the server's.
    async fn release_held(&mut self) {
        let Some((mut position, held)) = self.held.take() else {
            return;
        };
        let mut rest = &held[..];
        for port in self.tap.take_event_ports() {
            let Some(start) = port.span.start.checked_sub(position) else {
                continue;
            };
            let length = (port.span.end - position) as usize;
            let (Some(before), Some(after)) = (rest.get(..start as usize), rest.get(length..))
            else {
                continue;
            };
            let opened = async {
                self.events
                    .open(self.server.leg.peer_address()?.ip(), &port.address)
                    .await
            }
            .await;
            self.client.write(before);
            self.client.write(&match opened {
                Ok(address) => Response::success(port.object, &address),
                Err(error) => Failure::packet(
                    error_code::CONNECT_REJECT,
                    Some(&format!("fbaudit: no port for events: {error}")),
                ),
            });
            (rest, position) = (after, port.span.end);
        }
        self.client.write(rest);
    }

    async fn run_own_request(&mut self) -> io::Result<()> {
        let Some(question) = self.tap.session.take_own_request().await else {
            return Ok(());
        };
        if self.verbatim {
            self.tap.session.take_answer(question, None);
        } else if self.tap.is(Decoder::is_idle) && !self.server.leg.has_unread() {
            let answer = self.ask(&question.packet).await?;
            self.tap.session.take_answer(question, answer.as_deref());
        }
        Ok(())
    }

    /// Puts a question of our own to an idle server. The client sees neither it nor the answer.
    async fn ask(&mut self, question: &Packet) -> io::Result<Option<Vec<u8>>> {
        self.server.leg.send(question).await?;
        let (step, length) = self
            .server
            .leg
            .peek(MAX_ANSWER, |reader| Step::read(reader, 0))
            .await?;
        let Step::Response { data, failure, .. } = step else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        self.server.leg.take(length);
        Ok(failure.is_none().then_some(data))
    }
}
