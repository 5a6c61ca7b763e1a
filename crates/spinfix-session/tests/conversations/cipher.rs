use spinfix_session::DisconnectReason::*;
use spinfix_session::{Cipher, CipherError, KeyStep, Role};

use crate::talk::*;

/// Seals by writing its key, one letter, behind the text, which keeps conversations readable. It insists on its
/// own key if it is `stubborn`, and otherwise takes the peer's.
struct Stamp {
    key: [u8; 1],
    stubborn: bool,
}

impl Cipher for Stamp {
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
            [_] if self.stubborn => Ok(KeyStep::Propose),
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
        if data.starts_with(b"11=UNSEALABLE") && self.stubborn {
            Err(CipherError("out of nonces"))
        } else {
            Ok(())
        }
    }

    fn open(&mut self, _: &[u8], data: &mut [u8]) -> Result<usize, CipherError> {
        data.strip_suffix(&self.key).map(<[u8]>::len).ok_or(CipherError("another key"))
    }
}

fn with_key(role: Role, key: u8, stubborn: bool) -> Talk {
    let mut talk = Talk::new(role, |_| ());
    talk.session.set_cipher(Box::new(Stamp { key: [key], stubborn }));
    talk
}

fn agreed() -> Talk {
    let mut talk = with_key(Role::Acceptor, b'K', true);
    talk.says("35=A|34=1|98=7|108=30|95=1|96=K").hears("35=A|34=1|98=7|108=30|95=1|96=K");
    talk
}

#[test]
fn bodies_travel_in_secure_data_and_a_resend_is_sealed_again() {
    let mut talk = agreed();
    talk.orders("A").hears("35=D|34=2|90=6|91=11=A|K").says("35=D|34=2|90=6|91=11=X^K");
    talk.says("35=2|34=3|90=10|91=7=1^16=0^K").hears("35=4|34=1|43=Y|90=12|91=36=2|123=Y|K");
    talk.hears("35=D|34=2|43=Y|90=6|91=11=A|K").waits(30.0).hears("35=0|34=3|90=1|91=K");
    assert_eq!(talk.desk.delivered, ["X"]);
}

#[test]
fn an_initiator_acknowledges_another_key_with_a_third_logon_and_uses_it() {
    let mut talk = with_key(Role::Initiator, b'I', false);
    talk.orders("A").dials().hears("35=A|34=1|98=7|108=30|95=1|96=I");
    talk.says("35=A|34=1|98=7|108=30|95=1|96=N")
        .hears("35=A|34=2|98=7|108=30|95=1|96=N")
        .hears("35=D|34=3|90=6|91=11=A|N");
}

#[test]
fn an_acceptor_with_another_key_is_ready_only_after_the_third_logon_also_behind_a_gap() {
    let mut talk = with_key(Role::Acceptor, b'N', true);
    talk.orders("A").says("35=A|34=2|98=7|108=30|95=1|96=I").hears("35=A|34=1|98=7|108=30|95=1|96=N");
    talk.hears("35=2|34=2|90=10|91=7=1|16=0|N").says("35=A|34=3|98=7|108=30|95=1|96=N").hears_nothing();
    talk.says("35=4|34=1|43=Y|90=12|91=36=2^123=Y^N").hears("35=D|34=3|90=6|91=11=A|N");
    assert_eq!((talk.ready_count(), talk.session.next_in().0), (1, 4));
}

#[test]
fn a_key_that_is_never_acknowledged_ends_the_connection() {
    let mut talk = with_key(Role::Acceptor, b'N', true);
    talk.says("35=A|34=1|98=7|108=30|95=1|96=I").hears("35=A|34=1|98=7|108=30|95=1|96=N").waits(10.0);
    talk.hears_type("5").is_closed(CipherFailed);
}

#[test]
fn two_sides_that_keep_proposing_are_stopped() {
    for role in [Role::Acceptor, Role::Initiator] {
        let mut talk = with_key(role, b'N', true);
        if role == Role::Initiator {
            talk.dials().hears_type("A");
        }
        (1..=4).for_each(|seq_num| {
            _ = talk.says(&format!("35=A|34={seq_num}|98=7|108=30|95=1|96=I")).hears_type("A")
        });
        talk.says("35=A|34=5|98=7|108=30|95=1|96=I").hears_type("5").is_closed(CipherFailed);
        assert_eq!(talk.ready_count(), 0);
    }
}

#[test]
fn another_method_or_a_bad_key_gets_a_clear_logout() {
    let mut talk = with_key(Role::Acceptor, b'K', true);
    talk.says("35=A|34=1|98=0|108=30").hears("35=5|34=1").is_closed(TermsRefused);
    talk.says("35=A|34=1|98=7|108=30")
        .hears("35=5|34=2|58=the cipher failed: a key is one letter")
        .is_closed(CipherFailed);
}

#[test]
fn a_message_that_is_not_wholly_sealed_with_the_key_is_rejected_and_not_counted() {
    for message in [
        "35=D|34=2|11=X",
        "35=D|34=2|90=6|91=11=X^Z",
        "35=D|34=2|38=9|90=6|91=11=X^K",
        "35=D|34=2|90=6|91=11=X^K|38=9",
        "35=A|34=1|98=7|108=30|141=Y",
    ] {
        let mut talk = agreed();
        talk.says(message).hears_type("3").hears_type("5").is_closed(CipherFailed);
        assert_eq!((talk.desk.delivered.len(), talk.session.next_in().0), (0, 2), "{message}");
    }
}

#[test]
fn a_live_reset_is_sealed_but_for_its_encrypt_method() {
    agreed().says("35=A|34=1|98=7|90=14|91=108=30^141=Y^K").hears("35=A|34=1|98=7|90=14|91=108=30|141=Y|K");
}

#[test]
fn what_cannot_be_sealed_is_never_sent_in_the_clear() {
    let mut talk = agreed();
    talk.desk.waiting.extend(["UNSEALABLE".into(), "B".into()]);
    talk.run().is_closed(CipherFailed);
    assert_eq!((talk.session.next_out().0, talk.desk.waiting.len()), (3, 1));
}
