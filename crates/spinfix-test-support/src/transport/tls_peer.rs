//! A TLS client on a blocking socket, which controls how its records are grouped into writes and how it closes.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{cipher_suite, default_provider};
use rustls::{ClientConfig, ClientConnection, RootCertStore, SupportedCipherSuite};
use spinfix_transport::{SocketOptions, Tls, TlsOptions, TlsSettings, Token, Transport};

use super::endings::{payload, read_to_end, reset, retry, wait_until, write_until_it_fails};

pub const AES_1_3: SupportedCipherSuite = cipher_suite::TLS13_AES_128_GCM_SHA256;
pub const AES_1_2: SupportedCipherSuite = cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256;
/// A record that no key decrypts.
const DAMAGED_RECORD: [u8; 45] = *b"\x17\x03\x03\x00\x28________________________________________";

/// A server's options, and the roots of a client that trusts it.
pub fn server(settings: TlsSettings) -> (SocketOptions, RootCertStore) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("both.pem");
    let generated = rcgen::generate_simple_self_signed(["venue.test".into()]).unwrap();
    std::fs::write(&file, generated.cert.pem() + &generated.signing_key.serialize_pem()).unwrap();
    let mut options = SocketOptions::default();
    let mut roots = RootCertStore::empty();
    options.tls = Some(
        TlsOptions::server(&TlsSettings { certificates: vec![(file.clone(), file)], ..settings }).unwrap(),
    );
    roots.add(generated.cert.der().clone()).unwrap();
    (options, roots)
}

pub struct TlsClient {
    pub socket: TcpStream,
    pub connection: ClientConnection,
}

impl TlsClient {
    /// In TLS 1.3, the last handshake message is still unsent when this returns.
    pub fn connect(address: SocketAddr, roots: &RootCertStore, suites: &[SupportedCipherSuite]) -> Self {
        let provider = CryptoProvider { cipher_suites: suites.to_vec(), ..default_provider() };
        let builder = ClientConfig::builder_with_provider(Arc::new(provider));
        let builder = builder.with_protocol_versions(&[suites[0].version()]).unwrap();
        let config = builder.with_root_certificates(roots.clone()).with_no_client_auth();
        let connection = ClientConnection::new(Arc::new(config), "venue.test".try_into().unwrap()).unwrap();
        let mut client = Self { socket: TcpStream::connect(address).unwrap(), connection };
        client.socket.set_nodelay(true).unwrap();
        while client.connection.is_handshaking() {
            client.send(b"");
            assert_ne!(client.connection.read_tls(&mut client.socket).unwrap(), 0);
            client.connection.process_new_packets().unwrap();
        }
        client
    }

    /// Sends the queued records, followed by `raw`, in one write.
    pub fn send(&mut self, raw: &[u8]) {
        let mut bytes = Vec::new();
        while self.connection.write_tls(&mut bytes).unwrap() > 0 {}
        self.socket.write_all(&[&bytes, raw].concat()).unwrap();
    }
}

/// Accepts a client that runs on another thread, and drives the handshake until that thread has finished.
pub fn accept<T: Transport>(
    transport: &mut T,
    listener: &mut T::Listener,
    connect: impl FnOnce() -> TlsClient + Send,
) -> (T::Stream, TlsClient) {
    std::thread::scope(|scope| {
        let client = scope.spawn(connect);
        let (mut stream, _) = retry(transport, |transport| transport.accept(listener, Token(1))).unwrap();
        wait_until(transport, |transport| {
            transport.read(&mut stream, &mut [0]).is_err() && client.is_finished()
        });
        (stream, client.join().unwrap())
    })
}

pub fn check_endings(inner: impl Transport, ours: SocketAddr) {
    let transport = &mut Tls::new(inner, 1, || ()).unwrap();
    let (options, roots) = server(TlsSettings::default());
    let (mut listener, address) = transport.listen(ours, &options, Token(0)).unwrap();
    for suite in [AES_1_3, AES_1_2] {
        for ending in ["close_notify", "close", "reset", "our shutdown", "damage", "alert"] {
            for len in [200, 9000] {
                let (mut stream, mut client) =
                    accept(transport, &mut listener, || TlsClient::connect(address, &roots, &[suite]));
                let sent = &payload()[..len];
                if ending == "our shutdown" {
                    client.send(b"");
                    retry(transport, |transport| transport.finish_connect(&mut stream)).unwrap();
                    transport.shutdown(&mut stream).unwrap();
                }
                client.connection.writer().write_all(sent).unwrap();
                match ending {
                    "close_notify" => client.connection.send_close_notify(),
                    "alert" => {
                        client.connection.read_tls(&mut &DAMAGED_RECORD[..]).unwrap();
                        client.connection.process_new_packets().unwrap_err();
                    }
                    _ => {}
                }
                client.send(if ending == "damage" { &DAMAGED_RECORD } else { b"" });
                if ending == "reset" {
                    reset(client.socket)
                } else {
                    drop(client)
                }
                if matches!(ending, "reset" | "close") {
                    write_until_it_fails(transport, &mut stream);
                }
                let (bytes, error) = read_to_end(transport, &mut stream);
                assert!(bytes == sent, "{suite:?}, {ending}: {} of {len} bytes, {error:?}", bytes.len());
                if matches!(ending, "damage" | "alert") {
                    assert!(error.unwrap().to_string().starts_with("a record was damaged"));
                }
                transport.close(stream);
            }
        }
    }
}
