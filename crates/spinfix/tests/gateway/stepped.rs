//! `SteppedGateway`, whose loop the program steps.

use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn one_thread_can_step_the_loop_and_poll_the_strategy_to_an_orderly_end() {
    let store = TestStore::new();
    let builder = Gateway::builder(store.config(&acceptor("A", ""))).polled_strategy("default");
    let mut gateway = builder.start_stepped_on(transport::KernelTcp::new().unwrap()).unwrap();
    let mut rings = gateway.take_rings("default").unwrap();
    let control = gateway.control();
    assert!(control.status().unwrap_err().to_string().contains("another thread"));
    let address = gateway.local_addr(gateway.session("A").unwrap()).unwrap();
    let peer = std::thread::spawn(move || {
        let mut peer = Peer::on(std::net::TcpStream::connect(address).unwrap(), "A");
        peer.send("35=A|98=0|108=30").expect("35=A");
        peer.trade("1");
        assert_eq!(control.status().unwrap()[0].state, SessionState::Ready);
        control.stop();
        peer.expect("35=5");
        peer.send("35=5").expect_close();
    });
    let (mut strategy, events) = reporting(fill);
    while !gateway.is_finished() {
        let has_worked = gateway.step().unwrap();
        let polled = rings.poll(&mut strategy);
        if !has_worked && polled == 0 {
            std::thread::park_timeout(std::time::Duration::from_millis(1));
        }
        if peer.is_finished() {
            gateway.control().stop();
        }
    }
    peer.join().unwrap();
    assert_eq!(events.so_far(), ["A LoggedOn", "A Ready", "A LoggedOut"]);
    assert!(rings.is_finished() && !gateway.step().unwrap());
}

#[test]
fn numbers_that_are_set_before_the_first_step_survive_the_reset_that_was_due() {
    let store = TestStore::new();
    let config = store.config(&acceptor("A", "start_time = '00:00:00'\nend_time = '00:00:00'"));
    let mut gateway = Gateway::builder(config).polled_strategy("default").start_stepped().unwrap();
    let control = gateway.control();
    let session = gateway.session("A").unwrap();
    let (answer, answered) = std::sync::mpsc::channel();
    let operator = std::thread::spawn(move || {
        answer.send(control.set_sequence_numbers(session, Some(SeqNum(50)), Some(SeqNum(100)))).unwrap();
        control.status().unwrap().remove(0)
    });
    let pause = std::time::Duration::from_millis;
    assert!(answered.recv_timeout(pause(50)).is_err(), "the call waits for a step");
    while !operator.is_finished() {
        gateway.step().unwrap();
        std::thread::park_timeout(pause(1));
    }
    let report = operator.join().unwrap();
    assert_eq!((report.next_in, report.next_out), (SeqNum(50), SeqNum(100)));
}
