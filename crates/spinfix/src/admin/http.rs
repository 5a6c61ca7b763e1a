//! The minimal HTTP server that Prometheus scrapes.

use std::io;
use std::net::{SocketAddr, TcpListener};

use socket2::Socket;

use super::{Service, prometheus, read_request};
use crate::control::Control;
use crate::sys::affinity::SpareCores;
use crate::types::error::Error;

/// Starts the server. Also returns the bound address, which has the actual port if 0 was requested.
pub(crate) fn serve_metrics(
    address: SocketAddr,
    control: Control,
    spare: &SpareCores,
) -> Result<(Service, SocketAddr), Error> {
    let listening = TcpListener::bind(address).and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (bound, listener) = listening.map_err(|cause| Error::Listen { address, cause })?;
    tracing::info!("metrics are at http://{bound}/metrics");
    Ok((
        Service::start("spinfix-metrics", listener.into(), spare, move |client| answer(client, &control))?,
        bound,
    ))
}

fn answer(client: &Socket, control: &Control) -> io::Result<()> {
    let has_blank_line = |bytes: &[u8]| {
        bytes.windows(2).any(|pair| pair == b"\n\n") || bytes.windows(3).any(|end| end == b"\n\r\n")
    };
    let request = read_request(client, has_blank_line)?;
    let mut words = request.split([' ', '?']);
    let method = words.next();
    let (status, body) = match (method, words.next()) {
        (Some("GET" | "HEAD"), Some("/metrics")) => match prometheus::page(control) {
            Ok(page) => ("200 OK", page),
            Err(error) => ("503 Service Unavailable", format!("{error}\n")),
        },
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "the metrics are at /metrics\n".into()),
        _ => ("405 Method Not Allowed", "only GET and HEAD are served\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    super::send(client, &(head + if method == Some("HEAD") { "" } else { &body }))
}
