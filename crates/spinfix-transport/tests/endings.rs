//! Kernel TCP loses no received bytes when a connection ends.

use spinfix_test_support::transport::endings;
use spinfix_transport::KernelTcp;

#[test]
fn received_bytes_are_read_however_the_connection_ends() {
    let loopback = ([127, 0, 0, 1], 0).into();
    endings::check_plain(&mut KernelTcp::new().unwrap(), loopback, loopback);
}
