//! Asks which XDP features a driver supports, through the `netdev` family of generic netlink.

use std::io;
use std::os::fd::OwnedFd;

use anyhow::Context;
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketType};

const MESSAGE_HEADER_LEN: usize = 16;
const HEADERS_LEN: usize = MESSAGE_HEADER_LEN + 4;
const NLM_F_REQUEST: u16 = 1;
const NLMSG_ERROR: u16 = 2;
const GENL_ID_CTRL: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const CTRL_ATTR_FAMILY_ID: u16 = 1;
const CTRL_ATTR_FAMILY_NAME: u16 = 2;
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;

pub fn xdp_features(interface: &str) -> anyhow::Result<u64> {
    let socket = net::socket(AddressFamily::NETLINK, SocketType::RAW, Some(net::netlink::GENERIC))?;
    let index = net::netdevice::name_to_index(&socket, interface)?;
    let message = request(GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME, b"netdev\0");
    let family = query(&socket, &message, CTRL_ATTR_FAMILY_ID).context("this needs Linux 6.3 or later")?;
    let message =
        request(u16::from_ne_bytes(family), NETDEV_CMD_DEV_GET, NETDEV_A_DEV_IFINDEX, &index.to_ne_bytes());
    query(&socket, &message, NETDEV_A_DEV_XDP_FEATURES).map(u64::from_ne_bytes)
}

fn query<const N: usize>(socket: &OwnedFd, request: &[u8], wanted: u16) -> anyhow::Result<[u8; N]> {
    net::send(socket, request, SendFlags::empty())?;
    let mut reply = [0; 8192];
    // The kernel queues its reply before the send returns.
    let (len, _) = net::recv(socket, &mut reply, RecvFlags::DONTWAIT)?;
    answer(&reply[..len], wanted)
}

/// A message with one attribute.
fn request(family: u16, command: u8, attribute: u16, value: &[u8]) -> Vec<u8> {
    let attribute_len = 4 + value.len();
    let len = HEADERS_LEN + attribute_len.next_multiple_of(4);
    let sequence_and_port = [0; 8];
    let version = 1;
    let mut message = [
        &(len as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &sequence_and_port,
        &[command, version, 0, 0],
        &(attribute_len as u16).to_ne_bytes(),
        &attribute.to_ne_bytes(),
        value,
    ]
    .concat();
    message.resize(len, 0);
    message
}

fn answer<const N: usize>(reply: &[u8], wanted: u16) -> anyhow::Result<[u8; N]> {
    if bytes_at(reply, 4).map(u16::from_ne_bytes) == Some(NLMSG_ERROR) {
        let code = bytes_at(reply, MESSAGE_HEADER_LEN).map(i32::from_ne_bytes);
        return Err(io::Error::from_raw_os_error(
            code.context("the kernel refused the request")?.wrapping_neg(),
        )
        .into());
    }
    attribute(reply, wanted)
        .and_then(|value| value.try_into().ok())
        .context("the kernel's reply lacks the requested attribute")
}

fn attribute(reply: &[u8], wanted: u16) -> Option<&[u8]> {
    let mut rest = reply.get(HEADERS_LEN..)?;
    loop {
        let len = usize::from(u16::from_ne_bytes(bytes_at(rest, 0)?));
        let value = rest.get(4..len)?;
        if u16::from_ne_bytes(bytes_at(rest, 2)?) == wanted {
            return Some(value);
        }
        rest = rest.get(len.next_multiple_of(4)..)?;
    }
}

fn bytes_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_is_found_after_padding_and_not_in_a_reply_that_is_cut_short() {
        let mut reply = request(20, 1, 2, b"netdev\0");
        reply.extend(&request(20, 1, 3, &11_u64.to_ne_bytes())[HEADERS_LEN..]);
        assert_eq!(answer(&reply, 3).map(u64::from_ne_bytes).unwrap(), 11);
        assert!((0..reply.len()).all(|len| answer::<8>(&reply[..len], 3).is_err()));
    }

    #[test]
    fn a_refusal_keeps_its_cause() {
        let mut reply = request(NLMSG_ERROR, 0, 0, &[]);
        reply[MESSAGE_HEADER_LEN..HEADERS_LEN].copy_from_slice(&(-libc::ENODEV).to_ne_bytes());
        let error = answer::<8>(&reply, 3).unwrap_err().downcast::<io::Error>().unwrap();
        assert_eq!(error.raw_os_error(), Some(libc::ENODEV));
    }
}
