//! A certificate authority that exists for one test.

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair, date_time_ymd};
use tempfile::TempDir;

pub struct Authority {
    folder: TempDir,
    issuer: Issuer<'static, KeyPair>,
}

fn params(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new([name.to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

impl Authority {
    pub fn new() -> Self {
        Self::named("authority")
    }

    pub fn named(name: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let key = KeyPair::generate().unwrap();
        let mut params = params(name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        fs::write(folder.path().join("ca.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
        fs::write(folder.path().join("ca.key"), key.serialize_pem()).unwrap();
        Self { folder, issuer: Issuer::new(params, key) }
    }

    /// The path of `NAME.pem` or `NAME.key`. The authority's own files are `ca.pem` and `ca.key`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The setting that trusts this authority.
    pub fn trusted(&self) -> String {
        format!("certification_authorities_file = '{}'", self.file("ca.pem").display())
    }

    /// The settings that present the authority's own certificate.
    pub fn as_own(&self) -> String {
        self.settings("ca")
    }

    /// Issues a certificate for `name`, and returns the settings that present it.
    pub fn issue(&self, name: &str) -> String {
        self.sign(name, params(name))
    }

    pub fn issue_expired(&self, name: &str) -> String {
        let mut params = params(name);
        params.not_after = date_time_ymd(2020, 1, 1);
        self.sign(name, params)
    }

    fn sign(&self, name: &str, params: CertificateParams) -> String {
        let key = KeyPair::generate().unwrap();
        fs::write(self.file(&format!("{name}.pem")), params.signed_by(&key, &self.issuer).unwrap().pem())
            .unwrap();
        fs::write(self.file(&format!("{name}.key")), key.serialize_pem()).unwrap();
        self.settings(name)
    }

    fn settings(&self, name: &str) -> String {
        let [chain, key] =
            ["pem", "key"].map(|extension| self.file(&format!("{name}.{extension}")).display().to_string());
        format!("certificate_file = '{chain}'\nprivate_key_file = '{key}'")
    }
}
