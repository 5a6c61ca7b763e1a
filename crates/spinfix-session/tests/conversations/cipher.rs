//! Key exchange and sealed messages.

use spinfix_session::DisconnectReason::*;
use spinfix_session::{Cipher, CipherError, KeyStep, Role};

use crate::harness::*;

/// Seals by appending its one-letter key to the text, which keeps the conversations readable. It accepts the peer's
/// key unless `insists_on_key` is set.
struct FakeCipher {
    key: [u8; 1],
    insists_on_key: bool,
}

impl Cipher for FakeCipher {
    fn encrypt_method(&self) -> u32 {
        7
    }

    fn start(&mut self, _: Role) {}

    fn key_to_send(&self) -> &[u8] {
        &self.key
    }

    fn key_received(&mut self, key: &[u8]) -> Result<KeyStep, CipherError> {
        match key {
            _ if key == self.key => Ok(KeyStep::Agreed),
            [_] if self.insists_on_key => Ok(KeyStep::Propose),
            [other] => {
                self.key = [*other];
                Ok(KeyStep::Acknowledge)
            }
            _ => Err(CipherError("a key is one letter")),
        }
    }

    fn sealed_len(&self, plain_len: usize) -> usize {
        plain_len + 1
    }

    fn seal(&mut self, header: &[u8], data: &mut [u8], plain_len: usize) -> Result<(), CipherError> {
        assert!(header.starts_with(b"35="));
        data[plain_len] = self.key[0];
        if data.starts_with(b"11=UNSEALABLE") && self.insists_on_key {
            Err(CipherError("out of nonces"))
        } else {
            Ok(())
        }
    }

    fn open(&mut self, _: &[u8], data: &mut [u8]) -> Result<usize, CipherError> {
        data.strip_suffix(&self.key).map(<[u8]>::len).ok_or(CipherError("another key"))
    }
}

fn with_key(role: Role, key: u8, insists_on_key: bool) -> Conversation {
    let mut conv = Conversation::new(role, |_| ());
    conv.session.set_cipher(Box::new(FakeCipher { key: [key], insists_on_key }));
    conv
}

fn logged_on_with_key() -> Conversation {
    let mut conv = with_key(Role::Acceptor, b'K', true);
    conv.peer_sends("35=A|34=1|98=7|108=30|95=1|96=K").expect("35=A|34=1|98=7|108=30|95=1|96=K");
    conv
}

#[test]
fn bodies_travel_in_secure_data_and_a_resend_is_sealed_again() {
    let mut conv = logged_on_with_key();
    conv.send_order("A").expect("35=D|34=2|90=6|91=11=A|K").peer_sends("35=D|34=2|90=6|91=11=X^K");
    conv.peer_sends("35=2|34=3|90=10|91=7=1^16=0^K").expect("35=4|34=1|43=Y|90=12|91=36=2|123=Y|K");
    conv.expect("35=D|34=2|43=Y|90=6|91=11=A|K").wait(30.0).expect("35=0|34=3|90=1|91=K");
    assert_eq!(conv.host.delivered, ["X"]);
}

#[test]
fn an_initiator_acknowledges_another_key_with_a_third_logon_and_uses_it() {
    let mut conv = with_key(Role::Initiator, b'I', false);
    conv.send_order("A").connect().expect("35=A|34=1|98=7|108=30|95=1|96=I");
    conv.peer_sends("35=A|34=1|98=7|108=30|95=1|96=N")
        .expect("35=A|34=2|98=7|108=30|95=1|96=N")
        .expect("35=D|34=3|90=6|91=11=A|N");
}

#[test]
fn an_acceptor_that_proposes_a_key_is_ready_only_after_the_third_logon_and_the_gap_fill() {
    let mut conv = with_key(Role::Acceptor, b'N', true);
    conv.send_order("A")
        .peer_sends("35=A|34=2|98=7|108=30|95=1|96=I")
        .expect("35=A|34=1|98=7|108=30|95=1|96=N");
    conv.expect("35=2|34=2|90=10|91=7=1|16=0|N")
        .peer_sends("35=A|34=3|98=7|108=30|95=1|96=N")
        .expect_nothing();
    conv.peer_sends("35=4|34=1|43=Y|90=12|91=36=2^123=Y^N").expect("35=D|34=3|90=6|91=11=A|N");
    assert_eq!((conv.ready_count(), conv.session.next_in().0), (1, 4));
}

#[test]
fn a_key_that_is_never_acknowledged_ends_the_connection() {
    let mut conv = with_key(Role::Acceptor, b'N', true);
    conv.peer_sends("35=A|34=1|98=7|108=30|95=1|96=I").expect("35=A|34=1|98=7|108=30|95=1|96=N").wait(10.0);
    conv.expect_type("5").expect_closed(CipherFailed);
}

#[test]
fn two_sides_that_keep_proposing_are_stopped() {
    for role in [Role::Acceptor, Role::Initiator] {
        let mut conv = with_key(role, b'N', true);
        if role == Role::Initiator {
            conv.connect().expect_type("A");
        }
        for seq_num in 1..=4 {
            conv.peer_sends(&format!("35=A|34={seq_num}|98=7|108=30|95=1|96=I")).expect_type("A");
        }
        conv.peer_sends("35=A|34=5|98=7|108=30|95=1|96=I").expect_type("5").expect_closed(CipherFailed);
        assert_eq!(conv.ready_count(), 0);
    }
}

#[test]
fn a_wrong_encrypt_method_or_a_bad_key_gets_an_unsealed_logout() {
    let mut conv = with_key(Role::Acceptor, b'K', true);
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=5|34=1").expect_closed(TermsRefused);
    conv.peer_sends("35=A|34=1|98=7|108=30")
        .expect("35=5|34=2|58=the cipher failed: a key is one letter")
        .expect_closed(CipherFailed);
}

#[test]
fn a_message_that_is_not_fully_sealed_with_the_key_is_rejected_and_not_consumed() {
    for message in [
        "35=D|34=2|11=X",
        "35=D|34=2|90=6|91=11=X^Z",
        "35=D|34=2|38=9|90=6|91=11=X^K",
        "35=D|34=2|90=6|91=11=X^K|38=9",
        "35=A|34=1|98=7|108=30|141=Y",
    ] {
        let mut conv = logged_on_with_key();
        conv.peer_sends(message).expect_type("3").expect_type("5").expect_closed(CipherFailed);
        assert_eq!((conv.host.delivered.len(), conv.session.next_in().0), (0, 2), "{message}");
    }
}

#[test]
fn a_live_reset_is_sealed_except_for_its_encrypt_method() {
    logged_on_with_key()
        .peer_sends("35=A|34=1|98=7|90=14|91=108=30^141=Y^K")
        .expect("35=A|34=1|98=7|90=14|91=108=30|141=Y|K");
}

#[test]
fn a_message_that_cannot_be_sealed_is_never_sent_in_the_clear() {
    let mut conv = logged_on_with_key();
    conv.host.waiting.extend(["UNSEALABLE".into(), "B".into()]);
    conv.run().expect_closed(CipherFailed);
    assert_eq!((conv.session.next_out().0, conv.host.waiting.len()), (3, 1));
}
