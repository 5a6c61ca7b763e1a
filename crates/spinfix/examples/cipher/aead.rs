//! A [`Cipher`] that uses ChaCha20-Poly1305, for two parties that share a secret.
//!
//! Each Logon carries random salt, and a proof that its sender knows the secret. The initiator sends its salt first.
//! The acceptor replies with that salt followed by its own, which proposes a new key. The third Logon acknowledges
//! that key. The keys are derived from both salts, so neither side can be made to reuse an old key.

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::{hmac, rand};
use spinfix::{Cipher, CipherError, KeyStep, Role};

const SALT_LEN: usize = 16;
const PROOF_LEN: usize = 32;
const TAG_LEN: usize = 16;
/// The indexes into `Aead::keys`.
const SEALING: usize = 0;
const OPENING: usize = 1;

pub struct Aead {
    secret: hmac::Key,
    role: Role,
    /// The initiator's salt, followed by the acceptor's.
    salts: [u8; 2 * SALT_LEN],
    /// How many Logons have carried salts on this connection. It is part of each proof.
    round: u8,
    to_send: [u8; 2 * SALT_LEN + PROOF_LEN],
    /// The keys for sealing and for opening. Each has a message counter, which serves as the nonce.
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
        self.role = role;
        self.round = 0;
        self.keys = None;
        // If no random salt is available, the key stays all zeros, which the peer refuses.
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
        let (key, nonce) = self.next_nonce(SEALING)?;
        let (text, tag) = data.split_at_mut(plain_len);
        let computed_tag = key
            .seal_in_place_separate_tag(nonce, Aad::from(header), text)
            .map_err(|_| CipherError("the message cannot be sealed"))?;
        tag.copy_from_slice(computed_tag.as_ref());
        Ok(())
    }

    fn open(&mut self, header: &[u8], data: &mut [u8]) -> Result<usize, CipherError> {
        let (key, nonce) = self.next_nonce(OPENING)?;
        key.open_in_place(nonce, Aad::from(header), data)
            .map(|plain| plain.len())
            .map_err(|_| CipherError("the message is not authentic"))
    }
}
