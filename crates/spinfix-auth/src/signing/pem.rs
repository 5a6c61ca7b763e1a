//! Reading keys from PEM text.

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{PrivateKeyDer, SubjectPublicKeyInfoDer};

// The parser's errors are dropped, because they quote the text of the key.
pub(super) fn private_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(pem).map_err(|_| {
        "holds no PEM private key; an encrypted one must be decrypted first (openssl pkey)".into()
    })
}

pub(super) fn public_key(pem: &[u8]) -> Result<SubjectPublicKeyInfoDer<'static>, String> {
    SubjectPublicKeyInfoDer::from_pem_slice(pem)
        .map_err(|_| "holds no PEM that begins with BEGIN PUBLIC KEY (openssl pkey -pubout makes one)".into())
}
