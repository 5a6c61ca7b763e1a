//! The modes of an AF_XDP socket.

use std::fmt;

/// How frames pass between the network device and the transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpMode {
    /// The device reads and writes the transport's own memory.
    ZeroCopy,
    /// The driver runs the XDP program, and the kernel copies each frame.
    Driver,
    /// The kernel runs the XDP program after the driver, and copies each frame. Every device supports this.
    Generic,
}

impl fmt::Display for XdpMode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::ZeroCopy => "zero-copy",
            Self::Driver => "driver",
            Self::Generic => "generic",
        })
    }
}
