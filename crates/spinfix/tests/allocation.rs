//! The loop and the strategy API neither allocate nor free, from accept to Logout.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};

use spinfix::{Gateway, GatewayBuilder, Message, Outbox, Placement, Reject, SeqNum, Strategy, msg_type};
use spinfix_test_support::gateway::*;

/// Allocations and frees on the watched threads.
static ALLOCATOR_CALLS: AtomicUsize = AtomicUsize::new(0);
/// The count is for the whole process, so only one test may run at a time.
static SERIAL: Mutex<()> = Mutex::new(());

thread_local! {
    static IS_WATCHED: Cell<bool> = const { Cell::new(false) };
}

struct CountingAllocator;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATOR_CALLS.fetch_add(usize::from(IS_WATCHED.get()), Ordering::SeqCst);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        ALLOCATOR_CALLS.fetch_add(usize::from(IS_WATCHED.get()), Ordering::SeqCst);
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Fills orders. From its first `on_idle`, its thread's allocations are counted. Inline, that thread is the loop.
struct WatchedStrategy(mpsc::Sender<()>);

impl Strategy for WatchedStrategy {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if message.msg_type() == msg_type::NEWS {
            std::hint::black_box(Box::new(0));
        }
        fill(message, out)
    }

    fn on_idle(&mut self, _: &mut Outbox<'_>) {
        if !IS_WATCHED.get() {
            self.0.send(()).unwrap();
            IS_WATCHED.set(true);
        }
    }
}

const ORDER: &str = "55=ACME|54=1|60=NOW|38=100|40=2|44=1.5|453=1|448=DESK|452=1";

/// Sends orders, bad input and a Logout, and causes every kind of recovery. This fills several journal segments.
fn run_workload(mut peer: Peer) -> u64 {
    for id in 0..1000 {
        peer.send(&format!("35=D|11={id}|{ORDER}")).expect(&format!("35=8|11={id}"));
    }
    let first_fill =
        peer.send(&format!("35=D|11=large|{ORDER}|58={}", "x".repeat(200_000))).expect("35=8|11=large");
    let first_fill = value(&first_fill, 34).unwrap().parse::<u64>().unwrap() - 1000;
    peer.send(&format!("35=2|7={first_fill}|16=0"));
    for _ in 0..=1000 {
        peer.expect("35=8|43=Y");
    }

    let missing = peer.frame(&format!("35=D|11=late|{ORDER}"));
    peer.send(&format!("35=D|11=early|{ORDER}")).expect("35=2");
    peer.send_bytes(b"noise").send_bytes(&missing).expect("35=8|11=late");
    peer.expect("35=8|11=early");
    peer.send("35=D|11=incomplete").expect("35=3|373=1");
    peer.send("35=BE|923=1|924=1|553=me|554=secret").expect("35=j|380=3");
    peer.send("35=3|45=2").ping();
    peer.log_out()
}

#[test]
fn nothing_is_allocated_from_accept_through_logon_orders_a_resend_and_logout() {
    for placement in placements() {
        assert_no_allocation(placement, Ipv4Addr::LOCALHOST, Ipv4Addr::LOCALHOST, |builder| {
            builder.start().unwrap()
        });
    }
}

#[test]
fn nothing_is_allocated_for_throttles_the_message_log_a_schedule_commands_a_template_or_a_reload() {
    let _serial = SERIAL.lock().unwrap_or_else(PoisonError::into_inner);
    let store = TestStore::new();
    let logs = tempfile::tempdir().unwrap();
    let (started, watched) = mpsc::channel();
    let builder = Gateway::builder(store.config(&(acceptor("KEPT", "") + "[gateway]\nspare_sessions = 8")));
    let builder =
        builder.resend_filter("default", |message| message.find(spinfix::tag::CL_ORD_ID) != Some(b"0"));
    let gateway =
        builder.strategy_at("default", WatchedStrategy(started), Placement::inline()).start().unwrap();
    watched.recv().unwrap();
    let control = gateway.control();
    let mut before = ALLOCATOR_CALLS.load(Ordering::SeqCst);
    let mut allocating_steps = Vec::new();
    let mut check_step = |step| {
        let now = ALLOCATOR_CALLS.load(Ordering::SeqCst);
        if now > before {
            allocating_steps.push(step);
        }
        before = now;
    };
    let reload = |sections: &str| {
        control
            .reload(store.config(&format!("{}{sections}[gateway]\nspare_sessions = 8", acceptor("KEPT", ""))))
            .unwrap()
    };

    let keys = format!(
        "file_log_path = '{}'\ntime_zone = 'America/New_York'\nreset_time = '17:00:00'\n\
         send_rate = '3/20ms'\nreceive_rate = '4/20ms'\nresend_max_age = 3600\n",
        logs.path().display()
    );
    let (initiator_section, listener) = initiator("OUTBOUND", &keys);
    let others = initiator_section
        + &acceptor("*", &format!("{keys}password = 'secret'\nsocket_accept_address = '127.0.0.2'"));
    reload(&(acceptor("A", &keys) + &others));
    let mut venue = Peer::accept(&listener, "OUTBOUND");
    venue.expect("35=A");
    check_step("adding sessions and a port");

    let mut peer = Peer::log_on(&gateway, "A", 1);
    for id in 0..10 {
        peer.send(&format!("35=D|11={id}"));
    }
    for id in 0..10 {
        peer.expect(&format!("35=8|11={id}"));
    }
    peer.send_bytes(b"noise").send("35=2|7=2|16=0").expect("35=4|36=3");
    for id in 1..10 {
        peer.expect(&format!("35=8|43=Y|11={id}"));
    }
    peer.log_out();
    check_step("throttles and the message log");

    let connect_as = |name| Peer::on(TcpStream::connect(address(&gateway, "*")).unwrap(), name);
    connect_as("WRONG").send("35=A|98=0|108=30|554=guess").expect_close();
    let mut guest = connect_as("GUEST");
    guest.send("35=A|98=0|108=30|554=secret").expect("35=A");
    guest.log_out();
    check_step("a template");

    let session = gateway.session("A").unwrap();
    control.disable(session);
    control.reset(session);
    control.enable(session);
    control.set_sequence_numbers(session, Some(SeqNum(5)), Some(SeqNum(5))).unwrap();
    assert_eq!((control.status().unwrap().len(), control.latencies().wire_to_strategy.len()), (4, 10));
    check_step("commands");

    assert_eq!(
        reload(&(acceptor("A", &format!("{keys}socket_nodelay = false")) + &others)).restarted,
        [session]
    );
    check_step("restarting a session");
    assert_eq!(reload("").removed.len(), 4);
    Peer::log_on(&gateway, "KEPT", 1).trade("1");
    check_step("removing sessions and a port");
    for round in 0..3 {
        reload(&(0..8).map(|number| acceptor(&format!("R{round}-{number}"), &keys)).collect::<String>());
    }
    Peer::log_on(&gateway, "R2-7", 1).trade("1");
    check_step("reusing the slots of removed sessions");
    assert_eq!(allocating_steps, [""; 0]);
}

#[cfg(feature = "xdp")]
#[test]
#[ignore = "needs root and AF_XDP"]
fn nothing_is_allocated_on_af_xdp() {
    use spinfix_test_support::netns::{INTERFACE, LEFT, Network, PREFIX_LEN, RIGHT};

    for placement in placements() {
        let Network { left, right, .. } = &Network::direct();
        left.add_address(LEFT);
        let start = |builder: GatewayBuilder| {
            right.enter(|| builder.xdp(INTERFACE, RIGHT, PREFIX_LEN).start().unwrap())
        };
        left.enter(|| assert_no_allocation(placement, RIGHT, LEFT, start));
    }
}

/// The gateway has the address `ours`, and its peers have `theirs`.
fn assert_no_allocation(
    placement: Placement,
    ours: Ipv4Addr,
    theirs: Ipv4Addr,
    start: impl FnOnce(GatewayBuilder) -> Gateway,
) {
    let _serial = SERIAL.lock().unwrap_or_else(PoisonError::into_inner);
    let store = TestStore::new();
    let more =
        "use_data_dictionary = true\nfile_store_segment_size = '64KiB'\nusername = 'me'\npassword = 'secret'";
    let listener = TcpListener::bind((theirs, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    let acceptor_section = acceptor("CLIENT", &format!("socket_accept_address = '{ours}'\n{more}"));
    let initiator_section = format!(
        "[[session]]\nrole = 'initiator'\ntarget_comp_id = 'VENUE'\n\
         socket_connect_host = '{theirs}'\nsocket_connect_port = {port}\n{more}"
    );
    let (started, watched) = mpsc::channel();
    let gateway = start(
        Gateway::builder(store.config(&(acceptor_section + &initiator_section)))
            .strategy_at("default", WatchedStrategy(started.clone()), placement)
            .strategy_at("on the loop", WatchedStrategy(started), Placement::inline()),
    );
    for _ in 0..if placement == Placement::inline() { 1 } else { 2 } {
        watched.recv().unwrap();
    }
    let before = ALLOCATOR_CALLS.load(Ordering::SeqCst);

    Peer::connect(&gateway, "CLIENT").send("35=A|98=0|108=30|553=me|554=guess").expect_close();
    let mut client = Peer::connect(&gateway, "CLIENT");
    client.send("35=A|98=0|108=30|553=me|554=secret").expect("35=A");
    run_workload(client);
    drop(Peer::accept(&listener, "VENUE"));
    let mut venue = Peer::accept(&listener, "VENUE");
    venue.expect("35=A|554=secret");
    venue.send("35=A|98=0|108=30");
    run_workload(venue);
    assert_eq!(gateway.latencies().wire_to_strategy.len(), 2 * 1006);
    let mut client = Peer::connect(&gateway, "CLIENT");
    client.send("35=A|98=0|108=30|141=Y|553=me|554=secret").expect("35=A");
    assert_eq!(ALLOCATOR_CALLS.load(Ordering::SeqCst), before, "{placement:?}");

    // This proves that the count works: the strategy allocates and frees once for a News message.
    client.send("35=B|148=News|33=1|58=text").expect("35=j");
    assert_eq!(ALLOCATOR_CALLS.load(Ordering::SeqCst), before + 2);
}
