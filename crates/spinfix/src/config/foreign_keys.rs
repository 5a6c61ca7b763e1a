//! Keys of QuickFIX and QuickFIX/J that spinfix does not act on.

use super::cfg_syntax::bare;
use super::document::{Entry, folded};

const OWN_JOURNAL: &str = "spinfix keeps a journal of its own; set FileStorePath";
const PEM: &str =
    "export it to PEM, and set CertificateFile, PrivateKeyFile and CertificationAuthoritiesFile";
const ALWAYS_VERIFIED: &str =
    "certificates are always verified; name the peer's in CertificationAuthoritiesFile";

/// Passing over these would make a session less safe than its file says. Each is the start of a folded key.
const REFUSED: &[(&str, &str)] = &[
    ("jdbc", OWN_JOURNAL),
    ("mysqlstore", OWN_JOURNAL),
    ("postgresqlstore", OWN_JOURNAL),
    ("odbcstore", OWN_JOURNAL),
    ("sqlstore", OWN_JOURNAL),
    ("mongostore", OWN_JOURNAL),
    ("sleepycat", OWN_JOURNAL),
    ("socketkeystore", PEM),
    ("sockettruststore", PEM),
    ("sslcertificate", PEM),
    ("sslcacertificate", PEM),
    ("certificationauthoritiesdirectory", "join the certificates in one CertificationAuthoritiesFile"),
    (
        "certificaterevocationlist",
        "revocation lists are not read; take the certificate's name out of ClientCertificateName",
    ),
    ("certificateverifylevel", "set NeedClientAuth"),
    ("sslrequireclientcertificate", "set NeedClientAuth"),
    ("sslservername", "set ServerName"),
    ("sslprotocol", "set TLSVersions"),
    ("socketinsecureskipverify", ALWAYS_VERIFIED),
    ("proxy", "spinfix dials directly; point SocketConnectHost at a local forwarder"),
];

const IGNORED: &[(&str, &str)] = &[
    ("screenlog", "events go to the `tracing` subscriber"),
    ("slf4jlog", "events go to the `tracing` subscriber"),
    ("filelogb", "rotate the message log by renaming it"),
    ("filelogh", "the message log has every message"),
    ("fileinclude", "each line of the message log has its time"),
    ("acceptortemplate", "TargetCompID=* alone makes a template"),
    ("socketreuseaddress", "addresses are always reused"),
    ("refreshonlogon", "the journal has one owner, so its numbers are always current"),
    ("preservemessagefieldsorder", "the order of fields is always kept"),
    ("validatelengthandchecksum", "BodyLength and CheckSum are always checked"),
    ("sendredundantresendrequests", "a gap is asked for once, and again if it makes no progress"),
    ("ciphersuites", "TLS uses the suites of rustls, which are all AEAD with forward secrecy"),
    ("sslciphersuite", "TLS uses the suites of rustls, which are all AEAD with forward secrecy"),
    ("sslvalidatecertificates", ALWAYS_VERIFIED),
    ("usesni", "the server's name is always sent"),
    ("httpacceptport", "spinfix has no web console"),
];

/// For a known key: why it can be ignored, or what to use instead. Turning a feature off is always harmless.
pub(super) fn verdict(entry: &Entry) -> Option<Result<&'static str, &'static str>> {
    let key = folded(&entry.key);
    let find = |list: &[(&str, &'static str)]| {
        list.iter().find(|(start, _)| key.starts_with(start)).map(|(_, why)| *why)
    };
    match find(REFUSED) {
        Some(_) if matches!(&*folded(bare(&entry.text)), "" | "n" | "no" | "false") => Some(Ok("it is off")),
        Some(instead) => Some(Err(instead)),
        None => find(IGNORED).map(Ok),
    }
}
