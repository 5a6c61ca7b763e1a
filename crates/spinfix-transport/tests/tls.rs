//! TLS over kernel TCP keeps the contract.

use std::net::{Ipv4Addr, TcpStream};

use rustls::crypto::aws_lc_rs::cipher_suite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256 as CHACHA_1_2;
use spinfix_test_support::transport::endings::{read_to_end, retry};
use spinfix_test_support::transport::tls_kit::check_with_tls;
use spinfix_test_support::transport::tls_peer::{self, AES_1_2, AES_1_3, TlsClient};
use spinfix_transport::kit::Kit;
use spinfix_transport::{KernelTcp, SocketOptions, Tls, TlsSettings, Token, Transport};

fn kernel() -> KernelTcp {
    KernelTcp::new().unwrap()
}

#[test]
fn tls_1_3_keeps_the_contract() {
    let versions = TlsSettings { without_1_2: true, ..TlsSettings::default() };
    assert_eq!(check_with_tls(kernel(), kernel(), Ipv4Addr::LOCALHOST, &versions), Ok(()));
}

#[test]
fn tls_1_2_keeps_the_contract() {
    let versions = TlsSettings { without_1_3: true, ..TlsSettings::default() };
    assert_eq!(check_with_tls(kernel(), kernel(), Ipv4Addr::LOCALHOST, &versions), Ok(()));
}

#[test]
fn streams_that_ask_for_no_tls_keep_the_contract_with_and_without_handshake_threads() {
    let [mut dialer, mut acceptor] = [0, 1].map(|threads| Tls::new(kernel(), threads, || ()).unwrap());
    let plain = SocketOptions::default();
    let mut kit = Kit::new((&mut dialer, &plain), (&mut acceptor, &plain), (Ipv4Addr::LOCALHOST, 0).into());
    assert_eq!(kit.check_all(), Ok(()));
}

#[test]
fn received_bytes_are_read_however_the_connection_ends() {
    tls_peer::check_endings(kernel(), (Ipv4Addr::LOCALHOST, 0).into());
}

#[test]
fn a_client_that_closes_without_sending_is_not_an_error() {
    let transport = &mut Tls::new(kernel(), 1, || ()).unwrap();
    let (options, _) = tls_peer::server(TlsSettings::default());
    let (mut listener, address) =
        transport.listen((Ipv4Addr::LOCALHOST, 0).into(), &options, Token(0)).unwrap();
    drop(TcpStream::connect(address).unwrap());
    let (mut stream, _) = retry(transport, |transport| transport.accept(&mut listener, Token(1))).unwrap();
    assert!(read_to_end(transport, &mut stream).1.is_none());
}

#[test]
fn only_aes_gcm_on_tls_1_2_nears_a_record_limit_and_chacha20_is_preferred_to_it() {
    let transport = &mut Tls::new(kernel(), 1, || ()).unwrap();
    let (options, roots) = tls_peer::server(TlsSettings { record_limit: Some(4), ..TlsSettings::default() });
    let (mut listener, address) =
        transport.listen((Ipv4Addr::LOCALHOST, 0).into(), &options, Token(0)).unwrap();
    for (suites, has_limit) in [(&[AES_1_2][..], true), (&[AES_1_2, CHACHA_1_2], false), (&[AES_1_3], false)]
    {
        let (mut stream, mut client) =
            tls_peer::accept(transport, &mut listener, || TlsClient::connect(address, &roots, suites));
        client.send(b"");
        // The second write needs two records.
        let is_near = [1, 20_000, 1, 1].map(|len| {
            assert_eq!(
                retry(transport, |transport| transport.write(&mut stream, &vec![0; len])).unwrap(),
                len
            );
            transport.is_near_record_limit(&stream)
        });
        assert_eq!(is_near, [false, false, has_limit, has_limit], "{suites:?}");
    }
}
