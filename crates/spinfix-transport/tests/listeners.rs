//! The options of kernel listeners: keep-alive, IPv6 only, and the PROXY header.

use std::io::{ErrorKind, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use socket2::SockRef;
use spinfix_test_support::transport::endings::{read_to_end, retry};
use spinfix_transport::kit::Kit;
use spinfix_transport::{KernelTcp, Proxied, ProxyOptions, SocketOptions, Token, Transport};

const LOOPBACK: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

#[test]
fn dialled_and_accepted_streams_have_keep_alive_unless_it_is_turned_off() {
    let transport = &mut KernelTcp::new().unwrap();
    let mut options = SocketOptions::default();
    for is_on in [true, false] {
        options.keep_alive = options.keep_alive.filter(|_| is_on);
        let (mut listener, address) = transport.listen(LOOPBACK, &options, Token(0)).unwrap();
        let dialled = transport.connect(address, &options, Token(1)).unwrap();
        let (accepted, _) = retry(transport, |transport| transport.accept(&mut listener, Token(2))).unwrap();
        for socket in [&dialled, &accepted].map(SockRef::from) {
            assert_eq!(socket.keepalive().unwrap(), is_on);
            let probing = socket.tcp_keepalive_interval().unwrap() * socket.tcp_keepalive_retries().unwrap();
            assert!(!is_on || socket.tcp_keepalive_time().unwrap() + probing == Duration::from_secs(60));
        }
    }
}

#[test]
#[ignore = "needs IPv6"]
fn an_ipv6_only_listener_shares_its_port_with_an_ipv4_listener() {
    TcpListener::bind("[::1]:0").expect("this test needs IPv6");
    let transport = &mut KernelTcp::new().unwrap();
    let mut options = SocketOptions::default();
    let (_ipv4, address) = transport.listen(LOOPBACK, &options, Token(0)).unwrap();
    options.is_ipv6_only = true;
    let (mut ipv6, _) =
        transport.listen((Ipv6Addr::UNSPECIFIED, address.port()).into(), &options, Token(1)).unwrap();
    let client = TcpStream::connect((Ipv6Addr::LOCALHOST, address.port())).unwrap();
    let (_, peer) = retry(transport, |transport| transport.accept(&mut ipv6, Token(2))).unwrap();
    assert_eq!(peer, client.local_addr().unwrap());
}

#[test]
fn a_proxy_header_is_accepted_only_if_it_is_configured_and_the_sender_is_allowed() {
    const SENT: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 80 81\r\nrest";
    let from = |network: &str| Some(ProxyOptions { senders: Some([network.parse().unwrap()].into()) });
    let transport = &mut Proxied::new(KernelTcp::new().unwrap());
    for (proxy, sent, expected) in [
        (None, SENT, (SENT, None, None)),
        (Some(ProxyOptions::default()), SENT, (&b"rest"[..], Some("192.0.2.7:80"), None)),
        (from("127.0.0.0/8"), SENT, (b"rest", Some("192.0.2.7:80"), None)),
        (from("192.0.2.7/32"), SENT, (b"", None, Some(ErrorKind::PermissionDenied))),
        (from("192.0.2.7/32"), b"", (b"", None, None)),
    ] {
        let mut options = SocketOptions::default();
        options.proxy = proxy;
        let (mut listener, address) = transport.listen(LOOPBACK, &options, Token(0)).unwrap();
        TcpStream::connect(address).unwrap().write_all(sent).unwrap();
        let (mut stream, _) =
            retry(transport, |transport| transport.accept(&mut listener, Token(1))).unwrap();
        let (bytes, error) = read_to_end(transport, &mut stream);
        let source = transport.proxied_peer(&stream).map(|source| source.to_string());
        assert_eq!((&bytes[..], source.as_deref(), error.map(|error| error.kind())), expected);
    }
}

#[test]
fn streams_without_a_proxy_header_keep_the_contract() {
    let [mut dialer, mut acceptor] = [(); 2].map(|()| Proxied::new(KernelTcp::new().unwrap()));
    let options = SocketOptions::default();
    assert_eq!(Kit::new((&mut dialer, &options), (&mut acceptor, &options), LOOPBACK).check_all(), Ok(()));
}
