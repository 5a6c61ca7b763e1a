//! Kernel TCP keeps the contract, and the kit names the rule that a faulty transport breaks.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use spinfix_transport::kit::{Kit, Rule, Violation};
use spinfix_transport::{
    Event, KernelListener, KernelStream, KernelTcp, SocketOptions, Token, Transport, Waker,
};

const LOOPBACK: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Quirk {
    // The contract allows these.
    RepeatsEvents,
    HasHandshake,
    // The contract forbids these.
    TruncatesTokens,
    KeepsListening,
    FlipsABit,
    ClaimsWholeWrites,
    HidesWritable,
    IgnoresShutdown,
    NeverCloses,
    HasFewStreams,
    ReadsOnlyAfterPoll,
    StaysUnwatched,
    FinishesOnce,
    NeverWakes,
}

struct QuirkyTransport {
    kernel: KernelTcp,
    quirk: Quirk,
    leaked: Vec<KernelStream>,
    leaked_listeners: Vec<socket2::Socket>,
    dialed: usize,
    polls: usize,
}

struct Stream {
    tcp: KernelStream,
    /// The remaining steps of a handshake, in which the dialer sends a byte and the acceptor answers it.
    handshake: &'static [HandshakeStep],
    is_finished: bool,
    blocked_at_poll: Option<usize>,
}

enum HandshakeStep {
    Send,
    Receive,
}

impl QuirkyTransport {
    fn new(quirk: Quirk) -> Self {
        let kernel = KernelTcp::new().unwrap();
        Self { kernel, quirk, leaked: Vec::new(), leaked_listeners: Vec::new(), dialed: 0, polls: 0 }
    }

    fn wrap(&self, tcp: KernelStream, handshake: &'static [HandshakeStep]) -> Stream {
        let handshake = if self.quirk == Quirk::HasHandshake { handshake } else { &[] };
        Stream { tcp, handshake, is_finished: false, blocked_at_poll: None }
    }

    fn continue_handshake(&mut self, stream: &mut Stream) -> io::Result<()> {
        while let [next, rest @ ..] = stream.handshake {
            match next {
                HandshakeStep::Send => self.kernel.write(&mut stream.tcp, b"!")?,
                HandshakeStep::Receive => self.kernel.read(&mut stream.tcp, &mut [0])?,
            };
            stream.handshake = rest;
        }
        Ok(())
    }
}

impl Transport for QuirkyTransport {
    type Listener = KernelListener;
    type Stream = Stream;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(KernelListener, SocketAddr)> {
        let (listener, address) = self.kernel.listen(address, options, token)?;
        if self.quirk == Quirk::KeepsListening {
            self.leaked_listeners.push(socket2::SockRef::from(&listener).try_clone()?);
        }
        Ok((listener, address))
    }

    fn accept(&mut self, listener: &mut KernelListener, token: Token) -> io::Result<(Stream, SocketAddr)> {
        let (tcp, peer) = self.kernel.accept(listener, token)?;
        Ok((self.wrap(tcp, &[HandshakeStep::Receive, HandshakeStep::Send]), peer))
    }

    fn connect(&mut self, address: SocketAddr, options: &SocketOptions, token: Token) -> io::Result<Stream> {
        self.dialed += 1;
        if self.quirk == Quirk::HasFewStreams && self.dialed > 20 {
            return Err(ErrorKind::OutOfMemory.into());
        }
        let tcp = self.kernel.connect(address, options, token)?;
        Ok(self.wrap(tcp, &[HandshakeStep::Send, HandshakeStep::Receive]))
    }

    fn finish_connect(&mut self, stream: &mut Stream) -> io::Result<()> {
        if self.quirk == Quirk::FinishesOnce && stream.is_finished {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.kernel.finish_connect(&mut stream.tcp)?;
        stream.is_finished = true;
        self.continue_handshake(stream)
    }

    fn read(&mut self, stream: &mut Stream, buffer: &mut [u8]) -> io::Result<usize> {
        self.continue_handshake(stream)?;
        if self.quirk == Quirk::ReadsOnlyAfterPoll && stream.blocked_at_poll == Some(self.polls) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let len = self
            .kernel
            .read(&mut stream.tcp, buffer)
            .inspect_err(|_| stream.blocked_at_poll = Some(self.polls))?;
        if self.quirk == Quirk::FlipsABit && len > 100 {
            buffer[100] ^= 1;
        }
        Ok(len)
    }

    fn write(&mut self, stream: &mut Stream, bytes: &[u8]) -> io::Result<usize> {
        if !stream.handshake.is_empty() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let len = self.kernel.write(&mut stream.tcp, bytes)?;
        Ok(if self.quirk == Quirk::ClaimsWholeWrites { bytes.len() } else { len })
    }

    fn shutdown(&mut self, stream: &mut Stream) -> io::Result<()> {
        match self.quirk {
            Quirk::IgnoresShutdown => Ok(()),
            _ => self.kernel.shutdown(&mut stream.tcp),
        }
    }

    fn close(&mut self, stream: Stream) {
        match self.quirk {
            Quirk::NeverCloses => self.leaked.push(stream.tcp),
            _ => self.kernel.close(stream.tcp),
        }
    }

    fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        self.polls += 1;
        self.kernel.poll(timeout, |event| match self.quirk {
            Quirk::RepeatsEvents => {
                on_event(event);
                on_event(Event { readable: true, writable: true, ..event });
            }
            Quirk::TruncatesTokens => {
                on_event(Event { token: Token(event.token.0 as u16 as usize), ..event })
            }
            Quirk::HidesWritable => on_event(Event { writable: false, ..event }),
            _ => on_event(event),
        })
    }

    fn unwatch(&mut self, stream: &mut Stream) {
        if self.quirk == Quirk::StaysUnwatched {
            self.kernel.unwatch(&mut stream.tcp);
        }
    }

    fn waker(&self) -> Waker {
        if self.quirk == Quirk::NeverWakes { Arc::new(|| {}) } else { self.kernel.waker() }
    }
}

fn with_kit<R>(quirk: Quirk, options: &SocketOptions, run: impl FnOnce(Kit<'_>) -> R) -> R {
    run(Kit::new(
        (&mut QuirkyTransport::new(quirk), options),
        (&mut QuirkyTransport::new(quirk), options),
        LOOPBACK,
    ))
}

fn small_buffers() -> SocketOptions {
    let mut options = SocketOptions::default();
    options.send_buffer_size = Some(32 << 10);
    options.receive_buffer_size = Some(128 << 10);
    options
}

#[test]
fn kernel_tcp_keeps_the_contract() {
    for options in [SocketOptions::default(), small_buffers()] {
        let mut dialer = KernelTcp::new().unwrap();
        let mut acceptor = KernelTcp::new().unwrap();
        assert_eq!(
            Kit::new((&mut dialer, &options), (&mut acceptor, &options), LOOPBACK).check_all(),
            Ok(())
        );
    }
}

#[test]
fn repeated_events_and_a_handshake_are_within_the_contract() {
    for quirk in [Quirk::RepeatsEvents, Quirk::HasHandshake] {
        assert_eq!(with_kit(quirk, &SocketOptions::default(), |mut kit| kit.check_all()), Ok(()));
    }
}

#[test]
fn each_rule_catches_a_transport_that_breaks_it() {
    let cases = [
        (Quirk::TruncatesTokens, Rule::Connect, "no event said so"),
        (Quirk::KeepsListening, Rule::Refusal, "where nothing listens"),
        (Quirk::FlipsABit, Rule::Data, "is not what was written"),
        (Quirk::ClaimsWholeWrites, Rule::BackPressure, "is not what was written"),
        (Quirk::HidesWritable, Rule::BackPressure, "no event said so"),
        (Quirk::IgnoresShutdown, Rule::HalfClose, "the acceptor to read the end"),
        (Quirk::NeverCloses, Rule::Close, "the acceptor to read the end"),
        (Quirk::HasFewStreams, Rule::ManyConnections, "the dialer's connect failed"),
        (Quirk::ReadsOnlyAfterPoll, Rule::ReadWithoutEvent, "as long as it was not polled"),
        (Quirk::StaysUnwatched, Rule::WatchAgain, "no event said so"),
        (Quirk::FinishesOnce, Rule::RepeatedEvent, "finish_connect failed"),
        (Quirk::NeverWakes, Rule::Waker, "slept through a wake-up"),
    ];
    std::thread::scope(|scope| {
        for (quirk, rule, detail) in cases {
            scope.spawn(move || {
                let violation: Violation = with_kit(quirk, &small_buffers(), |kit| {
                    kit.patience(Duration::from_secs(2)).check(rule).unwrap_err()
                });
                assert!(violation.rule == rule && violation.detail.contains(detail), "{violation}");
            });
        }
    });
}

#[test]
fn the_report_names_the_first_rule_that_is_broken() {
    let violation =
        with_kit(Quirk::FlipsABit, &SocketOptions::default(), |mut kit| kit.check_all().unwrap_err());
    let report = violation.to_string();
    assert!(
        report.starts_with("broken rule Data (bytes arrive once and in order, both ways): byte "),
        "{report}"
    );
}
