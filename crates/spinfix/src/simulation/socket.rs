//! A gateway's way into the [`Network`](super::network::Network). Its events are edge-triggered, as epoll's are.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::frame::without_reset;
use super::tally::Seen;
use super::world::{Shared, Who, World};
use crate::transport::{Event, SocketOptions, Token, Transport, Waker};

pub(super) struct Sockets {
    pub(super) world: Shared,
    pub(super) who: Who,
}

pub(super) struct Listener(Shared);

/// Dropping it closes it, as the end of a process does.
pub(super) struct Stream {
    world: Shared,
    who: Who,
    id: usize,
}

impl Drop for Listener {
    fn drop(&mut self) {
        let World { network, diary, .. } = &mut *self.0.get();
        network.close_door(diary.time);
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let World { network, diary, .. } = &mut *self.world.get();
        diary.note(self.who, || format!("closes connection {}", self.id));
        network.close(self.id, self.who, diary.time);
    }
}

impl Sockets {
    fn stream(&self, id: usize) -> Stream {
        Stream { world: self.world.clone(), who: self.who, id }
    }
}

impl Transport for Sockets {
    type Listener = Listener;
    type Stream = Stream;

    fn listen(
        &mut self,
        address: SocketAddr,
        _: &SocketOptions,
        token: Token,
    ) -> io::Result<(Listener, SocketAddr)> {
        self.world.get().network.door = Some(token);
        Ok((Listener(self.world.clone()), address))
    }

    fn accept(&mut self, _: &mut Listener, token: Token) -> io::Result<(Stream, SocketAddr)> {
        let network = &mut self.world.get().network;
        if network.backlog.is_empty() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let id = network.backlog.remove(0);
        network.connections[id].ends[self.who].token = Some(token);
        Ok((self.stream(id), (Ipv4Addr::LOCALHOST, 2).into()))
    }

    fn connect(&mut self, _: SocketAddr, _: &SocketOptions, token: Token) -> io::Result<Stream> {
        let id = self.world.get().network.dial(token);
        Ok(self.stream(id))
    }

    fn finish_connect(&mut self, stream: &mut Stream) -> io::Result<()> {
        match &self.world.get().network.connections[stream.id] {
            connection if connection.is_up => Ok(()),
            connection if connection.ends[self.who].is_reset => Err(ErrorKind::ConnectionRefused.into()),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn read(&mut self, stream: &mut Stream, buffer: &mut [u8]) -> io::Result<usize> {
        let (World { network, dice, diary, .. }, peer) = (&mut *self.world.get(), self.who.peer());
        let len =
            network.portion(network.connections[stream.id].ends[peer].pipe.arrived.min(buffer.len()), dice);
        let ends = &mut network.connections[stream.id].ends;
        if ends[self.who].is_reset && len == 0 {
            return Err(ErrorKind::ConnectionReset.into());
        }
        let pipe = &mut ends[peer].pipe;
        if len == 0 {
            return if pipe.has_end_arrived { Ok(0) } else { Err(ErrorKind::WouldBlock.into()) };
        }
        buffer[..len].copy_from_slice(&pipe.bytes[..len]);
        pipe.bytes.drain(..len);
        pipe.arrived -= len;
        match spinfix_codec::Framer::default().next(&buffer[..len], usize::MAX) {
            spinfix_codec::Frame::Incomplete(_) => diary.count(Seen::SplitRead),
            spinfix_codec::Frame::Complete(first) if first < len => diary.count(Seen::MergedRead),
            _ => {}
        }
        if std::mem::take(&mut ends[peer].waits_for_room) {
            network.signal(stream.id, peer, false, true);
        }
        Ok(len)
    }

    fn write(&mut self, stream: &mut Stream, bytes: &[u8]) -> io::Result<usize> {
        crate::sys::test_hooks::crash_point();
        let world = &mut *self.world.get();
        let World { network, dice, diary, .. } = world;
        let room =
            network.capacity.saturating_sub(network.connections[stream.id].ends[self.who].pipe.bytes.len());
        let len = network.portion(bytes.len().min(room), dice);
        let has_input = network.connections[stream.id].ends[self.who.peer()].pipe.arrived > 0;
        let end = &mut network.connections[stream.id].ends[self.who];
        if end.is_reset {
            if has_input {
                diary.count(Seen::WriteFailedWithInputPending);
            }
            return Err(ErrorKind::BrokenPipe.into());
        } else if len == 0 {
            end.waits_for_room = true;
            diary.count(Seen::FullSendBuffer);
            return Err(ErrorKind::WouldBlock.into());
        } else if len < bytes.len() {
            diary.count(Seen::ShortWrite);
        }
        let offset = end.pipe.written;
        let ignored = network.ignores_reset_as.take_if(|_| self.who == Who::Initiator && offset == 0);
        let changed = ignored.and_then(|seq_num| without_reset(&bytes[..len], seq_num));
        if changed.is_some() {
            diary.count(Seen::ResetFlagIgnored);
        }
        end.pipe.bytes.extend_from_slice(changed.as_deref().unwrap_or(&bytes[..len]));
        end.pipe.written += len;
        world.watch_write(self.who, (stream.id, offset), bytes, len);
        Ok(len)
    }

    fn shutdown(&mut self, stream: &mut Stream) -> io::Result<()> {
        let network = &mut self.world.get().network;
        network.stop_reading(stream.id, self.who);
        network.connections[stream.id].ends[self.who].pipe.is_shut = true;
        Ok(())
    }

    fn close(&mut self, stream: Stream) {
        self.world.get().network.stop_reading(stream.id, self.who);
    }

    fn poll(&mut self, _: Duration, on_event: impl FnMut(Event)) -> io::Result<()> {
        let events = &mut self.world.get().network.events[self.who];
        if !events.is_empty() {
            events.drain(..).for_each(on_event);
        }
        Ok(())
    }

    fn waker(&self) -> Waker {
        Arc::new(|| {})
    }
}
