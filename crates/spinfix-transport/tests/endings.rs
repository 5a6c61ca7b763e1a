//! Kernel TCP gives up nothing that has arrived.

use spinfix_test_support::transport::endings;
use spinfix_transport::KernelTcp;

#[test]
fn what_has_arrived_is_read_however_the_connection_ends() {
    let loopback = ([127, 0, 0, 1], 0).into();
    endings::check_plain(&mut KernelTcp::new().unwrap(), loopback, loopback);
}
