//! A [`Cipher`] on ChaCha20-Poly1305, for two parties that share a secret.
//!
//! Each Logon carries a fresh salt with a proof that its sender has the secret. The initiator offers one; the
//! acceptor answers with its own behind it, which is the key change; and the third Logon acknowledges that. The keys
//! come from both salts, so neither side can be made to use an old one.

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::{hmac, rand};
use spinfix::{Cipher, CipherError, KeyStep, Role};

const SALT_LEN: usize = 16;
const PROOF_LEN: usize = 32;
const TAG_LEN: usize = 16;

pub struct Aead {
    secret: hmac::Key,
    role: Role,
    /// The initiator's, then the acceptor's.
    salts: [u8; 2 * SALT_LEN],
    /// How many Logons have carried salts on this connection. It is part of each proof.
    round: u8,
    to_send: [u8; 2 * SALT_LEN + PROOF_LEN],
    /// For sealing and for opening, each with the count of its messages, which is the nonce.
    keys: Option<[(LessSafeKey, u64); 2]>,
}

impl Aead {
    pub fn new(secret: &[u8]) -> Self {
        let secret = hmac::Key::new(hmac::HMAC_SHA256, secret);
        Self { secret, role: Role::Initiator, salts: [0; _], round: 0, to_send: [0; _], keys: None }
    }

    fn digest(&self, purpose: u8, salts: &[u8]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.secret);
        context.update(&[purpose]);
        context.update(salts);
        context.sign()
    }

    fn prepare_logon(&mut self) {
        self.round += 1;
        let proof = self.digest(self.round, &self.salts);
        self.to_send[..2 * SALT_LEN].copy_from_slice(&self.salts);
        self.to_send[2 * SALT_LEN..].copy_from_slice(proof.as_ref());
    }

    fn derive_keys(&mut self) -> Result<(), CipherError> {
        let key =
            |purpose| match UnboundKey::new(&CHACHA20_POLY1305, self.digest(purpose, &self.salts).as_ref()) {
                Ok(key) => Ok((LessSafeKey::new(key), 0)),
                Err(_) => Err(CipherError("no key can be made")),
            };
        let (ours, theirs) = if self.role == Role::Initiator { (b'I', b'A') } else { (b'A', b'I') };
        self.keys = Some([key(ours)?, key(theirs)?]);
        Ok(())
    }

    fn next_nonce(&mut self, direction: usize) -> Result<(&LessSafeKey, Nonce), CipherError> {
        let (key, count) = &mut self.keys.as_mut().ok_or(CipherError("there is no key yet"))?[direction];
        *count += 1;
        let mut nonce = [0; 12];
        nonce[4..].copy_from_slice(&count.to_be_bytes());
        Ok((key, Nonce::assume_unique_for_key(nonce)))
    }
}

impl Cipher for Aead {
    fn encrypt_method(&self) -> u32 {
        1
    }

    fn start(&mut self, role: Role) {
        (self.role, self.round, self.keys) = (role, 0, None);
        // Without fresh salt there is no offer, and the peer refuses that.
        self.to_send.fill(0);
        if role == Role::Initiator && rand::fill(&mut self.salts).is_ok() {
            self.prepare_logon();
        }
    }

    fn key_to_send(&self) -> &[u8] {
        &self.to_send
    }

    fn key_received(&mut self, key: &[u8]) -> Result<KeyStep, CipherError> {
        self.round += 1;
        let (salts, proof) = key.split_at_checked(2 * SALT_LEN).ok_or(CipherError("the key is too short"))?;
        aws_lc_rs::constant_time::verify_slices_are_equal(proof, self.digest(self.round, salts).as_ref())
            .map_err(|_| CipherError("the peer does not have the secret"))?;
        let step = match self.round {
            1 => KeyStep::Propose,
            2 if salts[..SALT_LEN] == self.salts[..SALT_LEN] => KeyStep::Acknowledge,
            3 if salts == self.salts => return Ok(KeyStep::Agreed),
            _ => return Err(CipherError("the key is not an answer to ours")),
        };
        self.salts.copy_from_slice(salts);
        if step == KeyStep::Propose {
            rand::fill(&mut self.salts[SALT_LEN..])
                .map_err(|_| CipherError("the host has no random numbers"))?;
        }
        self.prepare_logon();
        self.derive_keys().map(|()| step)
    }

    fn sealed_len(&self, plain_len: usize) -> usize {
        plain_len + TAG_LEN
    }

    fn seal(&mut self, header: &[u8], data: &mut [u8], plain_len: usize) -> Result<(), CipherError> {
        let ((key, nonce), (text, tag)) = (self.next_nonce(0)?, data.split_at_mut(plain_len));
        let sealed = key.seal_in_place_separate_tag(nonce, Aad::from(header), text);
        sealed
            .map(|made| tag.copy_from_slice(made.as_ref()))
            .map_err(|_| CipherError("the message cannot be sealed"))
    }

    fn open(&mut self, header: &[u8], data: &mut [u8]) -> Result<usize, CipherError> {
        let (key, nonce) = self.next_nonce(1)?;
        key.open_in_place(nonce, Aad::from(header), data)
            .map(|plain| plain.len())
            .map_err(|_| CipherError("the message is not authentic"))
    }
}
