//! Runs the transport test kit with TLS at both ends.

use std::fs;
use std::net::Ipv4Addr;

use spinfix_transport::kit::{Kit, Violation};
use spinfix_transport::{SocketOptions, Tls, TlsOptions, TlsSettings, Transport};

const NAME: &str = "venue.example";

/// `versions` says which TLS versions are turned off.
pub fn check_with_tls(
    dialer: impl Transport,
    acceptor: impl Transport,
    address: Ipv4Addr,
    versions: &TlsSettings,
) -> Result<(), Violation> {
    let (client, server) = options(versions);
    let mut dialer = Tls::new(dialer, 2, || ()).unwrap();
    let mut acceptor = Tls::new(acceptor, 2, || ()).unwrap();
    Kit::new((&mut dialer, &client), (&mut acceptor, &server), (address, 0).into()).check_all()
}

/// A server with a new certificate, and a client that trusts it.
fn options(versions: &TlsSettings) -> (SocketOptions, SocketOptions) {
    let folder = tempfile::tempdir().unwrap();
    let chain = folder.path().join("chain.pem");
    let key = folder.path().join("key.pem");
    let generated = rcgen::generate_simple_self_signed([NAME.to_owned()]).unwrap();
    fs::write(&chain, generated.cert.pem()).unwrap();
    fs::write(&key, generated.signing_key.serialize_pem()).unwrap();

    let client_settings = TlsSettings { authorities: Some(chain.clone()), ..versions.clone() };
    let server_settings = TlsSettings { certificates: vec![(chain, key)], ..versions.clone() };
    let mut client = SocketOptions::default();
    let mut server = SocketOptions::default();
    client.tls = Some(TlsOptions::client(&client_settings).unwrap().expecting(NAME).unwrap());
    server.tls = Some(TlsOptions::server(&server_settings).unwrap());
    (client, server)
}
