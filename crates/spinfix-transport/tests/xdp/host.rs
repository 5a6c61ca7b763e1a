//! What the transport changes on its host, and its errors when the host is not suitable.

use std::io::{BufRead, BufReader, Read};
use std::net::{Ipv4Addr, UdpSocket};
use std::process::Stdio;
use std::time::Duration;

use spinfix_test_support::netns::{INTERFACE, LEFT, Namespace, Network, RIGHT};
use spinfix_test_support::transport::endings::IO_TIMEOUT;
use spinfix_transport::kit::Rule;
use spinfix_transport::{KernelTcp, SocketOptions, Token, Transport, Xdp, XdpError, XdpMode, XdpOptions};

use crate::setup::{any_port, kit, open, options};

const OTHER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 3);

fn open_error(host: &Namespace, options: &XdpOptions) -> XdpError {
    host.enter(|| Xdp::new(options)).err().expect("an error")
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn on_veth_the_automatic_mode_is_generic_and_dropping_the_transport_detaches_the_program() {
    let network = Network::direct();
    let xdp = open(&network.left, &options(LEFT));
    assert_eq!(xdp.mode(), XdpMode::Generic);
    assert!(network.left.run(&format!("ip link show {INTERFACE}")).contains("xdpgeneric"));
    drop(xdp);
    // A child process of another test can hold the descriptors for a moment. `Xdp::new` waits for that.
    let mut driver = options(LEFT);
    driver.mode = Some(XdpMode::Driver);
    let _xdp = open(&network.left, &driver);
    assert!(network.left.run(&format!("ip link show {INTERFACE}")).contains(" xdp "));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn the_program_is_gone_after_kill_9_and_a_restart_works_at_once() {
    const IN_CHILD: &str = "SPINFIX_TEST_HOLD_XDP";
    if std::env::var_os(IN_CHILD).is_some() {
        let _xdp = Xdp::new(&options(LEFT)).unwrap();
        println!("attached");
        _ = std::io::stdin().read(&mut [0]);
        return;
    }
    let network = Network::direct();
    let mut command = network.left.command(std::env::current_exe().unwrap());
    command.args(["the_program_is_gone_after_kill_9", "--ignored", "--nocapture"]).env(IN_CHILD, "1");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let has_attached =
        lines.any(|line| line.unwrap().ends_with("attached")) && network.left.has_xdp_program();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(has_attached);
    assert!(!network.left.has_xdp_program());

    let mut left = open(&network.left, &options(LEFT));
    let mut right = open(&network.right, &options(RIGHT));
    assert_eq!(kit(&mut left, &mut right, RIGHT).check(Rule::Connect), Ok(()));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn other_traffic_still_reaches_the_kernel() {
    let network = Network::direct();
    network.left.add_address(LEFT);
    network.right.add_address(OTHER);
    let mut xdp = open(&network.right, &options(RIGHT));

    // ARP and TCP for the kernel's own address on the same interface.
    let listener = network.right.enter(|| std::net::TcpListener::bind(any_port(OTHER))).unwrap();
    let address = listener.local_addr().unwrap();
    let stream = network.left.enter(|| std::net::TcpStream::connect_timeout(&address, IO_TIMEOUT)).unwrap();
    assert_eq!(listener.accept().unwrap().1, stream.local_addr().unwrap());

    // The transport receives TCP for its address, but UDP for that address still reaches the kernel.
    network.right.add_address(RIGHT);
    network.left.enter(|| {
        assert_eq!(kit(&mut KernelTcp::new().unwrap(), &mut xdp, RIGHT).check(Rule::Connect), Ok(()));
    });
    let receiver = network.right.enter(|| UdpSocket::bind(any_port(RIGHT))).unwrap();
    let sender = network.left.enter(|| UdpSocket::bind(any_port(LEFT))).unwrap();
    sender.send_to(b"hello", receiver.local_addr().unwrap()).unwrap();
    receiver.set_read_timeout(Some(IO_TIMEOUT)).unwrap();
    assert_eq!(receiver.recv(&mut [0; 16]).unwrap(), 5);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn missing_privilege_says_what_to_grant() {
    let network = Network::direct();
    let error = network.left.enter(|| {
        // SAFETY: the call has no pointer arguments. Unlike libc's wrapper, the raw call changes this thread only.
        assert_eq!(unsafe { libc::syscall(libc::SYS_setresuid, 65534, 65534, 65534) }, 0);
        Xdp::new(&options(LEFT)).err().expect("an error")
    });
    assert!(matches!(error, XdpError::NotPermitted { .. }), "{error}");
    assert!(error.to_string().contains("setcap cap_net_raw,cap_net_admin,cap_bpf"), "{error}");
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn an_unknown_interface_lists_the_known_ones() {
    let network = Network::direct();
    let message = open_error(&network.left, &XdpOptions::new("nothing0", LEFT, 24)).to_string();
    assert!(message.contains("no interface \"nothing0\"") && message.contains(INTERFACE), "{message}");
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_busy_queue_is_an_error_and_its_owner_keeps_working() {
    let network = Network::direct();
    let mut left = open(&network.left, &options(LEFT));
    let mut right = open(&network.right, &options(RIGHT));
    let message = open_error(&network.left, &options(OTHER)).to_string();
    assert!(
        message.contains("queue 0 of wire0 is busy") && message.contains("stop the process"),
        "{message}"
    );
    assert_eq!(kit(&mut left, &mut right, RIGHT).check(Rule::Connect), Ok(()));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_second_queue_works_unless_the_interface_has_another_program() {
    let network = Network::direct();
    network.left.run(
        "ip link add many0 up numrxqueues 2 numtxqueues 2 type veth peer many1 numrxqueues 2 numtxqueues 2",
    );
    let mut options = XdpOptions::new("many0", LEFT, 24);
    options.queue = 1;
    let _first = open(&network.left, &options);
    options.queue = 0;
    assert!(matches!(open_error(&network.left, &options), XdpError::InterfaceBusy { .. }));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn several_receive_queues_are_a_warning_whose_advice_works() {
    let Network { left: host, .. } = &Network::direct();
    host.run(
        "ip link add many0 up numrxqueues 2 numtxqueues 2 type veth peer many1 numrxqueues 2 numtxqueues 2",
    );
    let mut socket = SocketOptions::default();
    socket.timestamps = true;
    let warnings = || open(host, &XdpOptions::new("many0", LEFT, 24)).check(&socket).unwrap();
    let [queues, timestamps] = &warnings()[..] else { panic!("not two warnings") };
    let advice = "ethtool -L many0 rx 1";
    assert!(
        ["2 receive queues", advice, "ethtool -N"].iter().all(|words| queues.contains(words)),
        "{queues}"
    );
    // The kernel frees a queue some time after its socket is closed.
    let end = std::time::Instant::now() + IO_TIMEOUT;
    while !host.command("ethtool").args(advice.split(' ').skip(1)).output().unwrap().status.success() {
        assert!(std::time::Instant::now() < end, "{advice} is refused");
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(warnings(), [timestamps.as_str()]);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn an_unsupported_setting_is_an_error_without_a_fallback() {
    let Network { left: host, .. } = &Network::direct();
    let open_error_with = |change: fn(&mut XdpOptions)| {
        let mut options = options(LEFT);
        change(&mut options);
        open_error(host, &options)
    };
    assert!(matches!(
        open_error_with(|o| o.mode = Some(XdpMode::ZeroCopy)),
        XdpError::ModeUnsupported { .. }
    ));
    assert!(matches!(open_error_with(|o| o.queue = 9), XdpError::UnknownQueue { queue: 9, .. }));
    assert!(matches!(open_error_with(|o| o.interface = "lo".into()), XdpError::NotEthernet { .. }));
    host.add_address(LEFT);
    assert!(matches!(open_error(host, &options(LEFT)), XdpError::AddressTaken { .. }));
    host.run(&format!("ip link set {INTERFACE} down"));
    assert!(matches!(open_error(host, &options(OTHER)), XdpError::InterfaceDown { .. }));
    assert!(!host.has_xdp_program());
}

#[test]
fn invalid_options_are_named_in_the_error() {
    let error_text = |change: fn(&mut XdpOptions)| {
        let mut options = options(LEFT);
        change(&mut options);
        options.check().unwrap_err().to_string()
    };
    assert!(error_text(|o| o.prefix_len = 33).contains("the prefix length is 33, and must be from 1 to 32"));
    assert!(error_text(|o| o.vlan = Some(4095)).contains("the VLAN ID is 4095"));
    assert!(error_text(|o| o.connections = 0).contains("the number of connections is 0"));
    assert!(error_text(|o| o.receive_buffer_size = usize::MAX).contains("the receive buffer size"));
    assert!(error_text(|o| o.min_retransmit = Duration::ZERO).contains("from 10ms to 1s"));
    assert!(error_text(|o| o.address = Ipv4Addr::new(192, 0, 2, 255)).contains("not the address of a host"));
    assert!(
        error_text(|o| o.gateway = Some(Ipv4Addr::new(198, 51, 100, 1)))
            .contains("another host in 192.0.2.1/24")
    );
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_works_again_after_the_link_was_down_and_reports_an_interface_that_is_gone() {
    let network = Network::direct();
    let mut left = open(&network.left, &options(LEFT));
    let mut right = open(&network.right, &options(RIGHT));
    let dial = |xdp: &mut Xdp| xdp.connect((RIGHT, 1).into(), &SocketOptions::default(), Token(0)).unwrap();
    network.left.run(&format!("ip link set {INTERFACE} down"));
    let stream = dial(&mut left);
    left.poll(Duration::ZERO, drop).unwrap();
    left.close(stream);
    network.left.run(&format!("ip link set {INTERFACE} up"));
    assert_eq!(kit(&mut left, &mut right, RIGHT).check(Rule::Data), Ok(()));

    network.left.run(&format!("ip link delete {INTERFACE}"));
    let _stream = dial(&mut left);
    let error = (0..100).find_map(|_| left.poll(IO_TIMEOUT / 100, drop).err()).expect("an error");
    assert_eq!(error.raw_os_error(), Some(libc::ENODEV));
}
