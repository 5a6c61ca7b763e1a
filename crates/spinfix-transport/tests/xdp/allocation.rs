//! Nothing that the loop calls allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_test_support::netns::{LEFT, Network, RIGHT};
use spinfix_transport::{Event, SocketOptions, Token, Transport, Waker};

use crate::setup::{any_port, kit, open, options};

thread_local! {
    static HEAP_CALLS: Cell<usize> = const { Cell::new(0) };
}

struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: every call is forwarded unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Counts the transport's allocations and frees, but not those of the kit.
struct Counted<T> {
    inner: T,
    heap_calls: Cell<usize>,
}

fn count<R>(total: &Cell<usize>, call: impl FnOnce() -> R) -> R {
    let before = HEAP_CALLS.get();
    let result = call();
    total.set(total.get() + HEAP_CALLS.get() - before);
    result
}

impl<T: Transport> Transport for Counted<T> {
    type Listener = T::Listener;
    type Stream = T::Stream;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(T::Listener, SocketAddr)> {
        count(&self.heap_calls, || self.inner.listen(address, options, token))
    }

    fn accept(&mut self, listener: &mut T::Listener, token: Token) -> io::Result<(T::Stream, SocketAddr)> {
        count(&self.heap_calls, || self.inner.accept(listener, token))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<T::Stream> {
        count(&self.heap_calls, || self.inner.connect(address, options, token))
    }

    fn finish_connect(&mut self, stream: &mut T::Stream) -> io::Result<()> {
        count(&self.heap_calls, || self.inner.finish_connect(stream))
    }

    fn read(&mut self, stream: &mut T::Stream, buffer: &mut [u8]) -> io::Result<usize> {
        count(&self.heap_calls, || self.inner.read(stream, buffer))
    }

    fn write(&mut self, stream: &mut T::Stream, bytes: &[u8]) -> io::Result<usize> {
        count(&self.heap_calls, || self.inner.write(stream, bytes))
    }

    fn shutdown(&mut self, stream: &mut T::Stream) -> io::Result<()> {
        count(&self.heap_calls, || self.inner.shutdown(stream))
    }

    fn close(&mut self, stream: T::Stream) {
        count(&self.heap_calls, || self.inner.close(stream));
    }

    fn poll(&mut self, timeout: Duration, on_event: impl FnMut(Event)) -> io::Result<()> {
        count(&self.heap_calls, || self.inner.poll(timeout, on_event))
    }

    fn waker(&self) -> Waker {
        count(&self.heap_calls, || self.inner.waker())
    }
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn no_call_allocates_through_the_whole_kit_with_losses_and_errors() {
    let network = Network::lossy(1);
    let [mut left, mut right] = [(&network.left, LEFT), (&network.right, RIGHT)].map(|(host, address)| {
        let mut options = options(address);
        options.connections = 100;
        Counted { inner: open(host, &options), heap_calls: Cell::new(0) }
    });
    assert_eq!(kit(&mut left, &mut right, RIGHT).check_all(), Ok(()));

    let socket = SocketOptions::default();
    // Listening on a foreign address is not tested. Its error allocates a text, but it can only happen at startup.
    let (_listener, taken) = left.listen(any_port(LEFT), &socket, Token(0)).unwrap();
    assert!(left.listen(taken, &socket, Token(0)).is_err());
    let mut foreign = SocketOptions::default();
    foreign.source = Some(any_port(RIGHT));
    assert!(left.connect((RIGHT, 1).into(), &foreign, Token(0)).is_err());
    assert!(left.connect((LEFT, 1).into(), &socket, Token(0)).is_err());
    let dialed = (0..101).filter_map(|_| left.connect((RIGHT, 1).into(), &socket, Token(0)).ok());
    assert_eq!(dialed.count(), 100);
    assert_eq!((left.heap_calls.get(), right.heap_calls.get()), (0, 0));

    count(&left.heap_calls, || drop(std::hint::black_box(Box::new(0))));
    assert_eq!(left.heap_calls.get(), 2, "the counter must see an allocation");
}
