//! The XDP program. It is assembled at run time, with our address in it, so the build needs no BPF compiler.

use std::error::Error;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;

use aya::Ebpf;
use aya::maps::XskMap;
use aya::programs::links::FdLink;
use object::write::{Object, Relocation, Symbol, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, RelocationFlags, SectionKind, SymbolFlags, SymbolKind,
    SymbolScope,
};

use super::error::{XdpError, errno, root_cause};
use super::frame_io::{VLAN_ETHER_TYPE, VLAN_ID_MASK};
use super::mode::XdpMode;
use super::options::XdpOptions;

const PROGRAM: &str = "spinfix";
const MAP: &str = "spinfix_sockets";

// Opcodes, from RFC 9669.
const LOAD_8: u8 = 0x71;
const LOAD_16: u8 = 0x69;
const LOAD_32: u8 = 0x61;
const MOV_IMM: u8 = 0xb7;
const LOAD_IMM_64: u8 = 0x18;
const MOV_REG: u8 = 0xbf;
const ADD: u8 = 0x07;
const AND: u8 = 0x57;
const JUMP: u8 = 0x05;
const JGT_REG: u8 = 0x2d;
const JEQ_32: u8 = 0x16;
const JNE_32: u8 = 0x56;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;

const XDP_PASS: i32 = 2;
const BPF_REDIRECT_MAP: i32 = 51;
const BPF_MAP_TYPE_XSKMAP: u32 = 17;

/// The attached program. Only this descriptor holds it, so the kernel detaches it however the process ends.
pub(super) struct Attachment {
    _link: FdLink,
}

pub(super) fn attach(
    options: &XdpOptions,
    interface_index: u32,
    mode: XdpMode,
    socket: &impl AsRawFd,
) -> Result<Attachment, XdpError> {
    const LOAD: &str = "load the XDP program";
    let missing = || XdpError::Host { step: LOAD, cause: "its object file is incomplete".into() };
    let elf = object_file(options).map_err(XdpError::host(LOAD))?;
    let mut object = Ebpf::load(&elf).map_err(XdpError::host(LOAD))?;
    XskMap::try_from(object.map_mut(MAP).ok_or_else(missing)?)
        .and_then(|mut sockets| sockets.set(options.queue, socket.as_raw_fd(), 0))
        .map_err(XdpError::host("give the socket to the XDP program"))?;
    let program = object.program_mut(PROGRAM).ok_or_else(missing)?;
    let program: &mut aya::programs::Xdp = program.try_into().map_err(XdpError::host(LOAD))?;
    program.load().map_err(XdpError::host(LOAD))?;

    let hook = match mode {
        XdpMode::ZeroCopy | XdpMode::Driver => aya::programs::XdpMode::Driver,
        XdpMode::Generic => aya::programs::XdpMode::Skb,
    };
    let link = program
        .attach_to_if_index(interface_index, hook)
        .and_then(|link| program.take_link(link))
        .map_err(|error| attach_error(&error, options, mode))?;
    // If aya cannot create a BPF link, it attaches through netlink. That would outlive a killed process, so refuse
    // it.
    let link = FdLink::try_from(link).map_err(XdpError::host("attach the XDP program with a BPF link"))?;
    Ok(Attachment { _link: link })
}

fn attach_error(error: &(dyn Error + 'static), options: &XdpOptions, mode: XdpMode) -> XdpError {
    let interface = options.interface.clone();
    match errno(error) {
        Some(libc::EBUSY | libc::EEXIST) => XdpError::InterfaceBusy { interface },
        Some(libc::EPERM) => XdpError::NotPermitted { step: "attach the XDP program" },
        _ => XdpError::ModeUnsupported { interface, mode, cause: root_cause(error) },
    }
}

fn instruction(opcode: u8, dst: u8, src: u8, offset: i16, value: i32) -> [u8; 8] {
    let registers = if cfg!(target_endian = "little") { src << 4 | dst } else { dst << 4 | src };
    let [o0, o1] = offset.to_ne_bytes();
    let [v0, v1, v2, v3] = value.to_ne_bytes();
    [opcode, registers, o0, o1, v0, v1, v2, v3]
}

/// Redirects ARP for `address`, and TCP to it, to the socket of the frame's queue. All other frames go to the
/// kernel.
fn instructions(address: Ipv4Addr, vlan: Option<u16>) -> Vec<[u8; 8]> {
    let mut code = untagged(address).to_vec();
    code.splice(2..2, vlan.into_iter().flat_map(skip_tag));
    code
}

/// The value that a BPF load returns for this big-endian field.
fn as_loaded(value: u16) -> i32 {
    value.to_be().into()
}

/// Moves the frame's start past our VLAN tag. An untagged frame is accepted too, because a NIC may strip the tag.
fn skip_tag(id: u16) -> [[u8; 8]; 9] {
    // The jump to `XDP_PASS` skips the rest of these 9 instructions, and 18 of `untagged`.
    let to_pass_from = |here: i16| 9 - (here + 1) + 18;
    [
        instruction(MOV_REG, 4, 2, 0, 0),
        instruction(ADD, 4, 0, 0, 16),
        instruction(JGT_REG, 4, 3, to_pass_from(2), 0),
        instruction(LOAD_16, 4, 2, 12, 0), // EtherType
        instruction(JNE_32, 4, 0, 4, as_loaded(VLAN_ETHER_TYPE)),
        instruction(LOAD_16, 4, 2, 14, 0), // the priority and the ID
        instruction(AND, 4, 0, 0, as_loaded(VLAN_ID_MASK)),
        instruction(JNE_32, 4, 0, to_pass_from(7), as_loaded(id)),
        instruction(ADD, 2, 0, 0, 4),
    ]
}

fn untagged(address: Ipv4Addr) -> [[u8; 8]; 22] {
    let address = i32::from_ne_bytes(address.octets());
    let to_pass_from = |here: i16| 20 - (here + 1);
    [
        instruction(LOAD_32, 2, 1, 0, 0), // the frame's start
        instruction(LOAD_32, 3, 1, 4, 0), // its end
        instruction(MOV_REG, 4, 2, 0, 0),
        instruction(ADD, 4, 0, 0, 42), // a whole ARP frame; a TCP one is longer
        instruction(JGT_REG, 4, 3, to_pass_from(4), 0),
        instruction(LOAD_16, 4, 2, 12, 0), // EtherType
        instruction(JEQ_32, 4, 0, 5, as_loaded(0x0806)),
        instruction(JNE_32, 4, 0, to_pass_from(7), as_loaded(0x0800)),
        instruction(LOAD_8, 4, 2, 23, 0), // IPv4: the protocol
        instruction(JNE_32, 4, 0, to_pass_from(9), libc::IPPROTO_TCP),
        instruction(LOAD_32, 4, 2, 30, 0), // IPv4: the destination
        instruction(JUMP, 0, 0, 1, 0),
        instruction(LOAD_32, 4, 2, 38, 0), // ARP: the target
        instruction(JNE_32, 4, 0, to_pass_from(13), address),
        instruction(LOAD_32, 2, 1, 16, 0),    // the queue
        instruction(LOAD_IMM_64, 1, 0, 0, 0), // the map, which the loader fills in
        instruction(0, 0, 0, 0, 0),
        instruction(MOV_IMM, 3, 0, 0, XDP_PASS), // for a queue that has no socket
        instruction(CALL, 0, 0, 0, BPF_REDIRECT_MAP),
        instruction(EXIT, 0, 0, 0, 0),
        instruction(MOV_IMM, 0, 0, 0, XDP_PASS),
        instruction(EXIT, 0, 0, 0, 0),
    ]
}

/// Wraps the program in an ELF object, the only format that aya loads.
fn object_file(options: &XdpOptions) -> object::write::Result<Vec<u8>> {
    let mut elf = Object::new(BinaryFormat::Elf, Architecture::Bpf, Endianness::default());
    let mut define = |section: &str, section_kind, name: &str, kind, bytes: &[u8]| {
        let section = elf.add_section(Vec::new(), section.into(), section_kind);
        let symbol = Symbol {
            name: name.into(),
            value: elf.append_section_data(section, bytes, 8),
            size: bytes.len() as u64,
            kind,
            scope: SymbolScope::Dynamic,
            weak: false,
            section: SymbolSection::Section(section),
            flags: SymbolFlags::None,
        };
        (section, elf.add_symbol(symbol))
    };
    let code = instructions(options.address, options.vlan);
    // Type, key size, value size, entries, flags.
    let map = [BPF_MAP_TYPE_XSKMAP, 4, 4, options.queue.saturating_add(1), 0].map(u32::to_ne_bytes);
    let (text, _) = define("xdp", SectionKind::Text, PROGRAM, SymbolKind::Text, code.as_flattened());
    let (_, symbol) = define("maps", SectionKind::Data, MAP, SymbolKind::Data, map.as_flattened());
    // Without this section, aya would declare the program to be under the GPL.
    define("license", SectionKind::Data, "license", SymbolKind::Data, b"MIT OR Apache-2.0\0");
    let offset = 8 * code.iter().take_while(|instruction| instruction[0] != LOAD_IMM_64).count() as u64;
    let flags = RelocationFlags::Elf { r_type: object::elf::R_BPF_64_64 };
    elf.add_relocation(text, Relocation { offset, symbol, addend: 0, flags })?;
    elf.write()
}
