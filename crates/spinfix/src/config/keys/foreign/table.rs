//! The table of other engines' keys. docs/quickfix.md is generated from it in part.

use super::RefusedWhen;
use super::Support::{self, Ignored, Refused, Supported, SupportedLeniently};

const OWN_JOURNAL: &str = "spinfix keeps a journal of its own; set FileStorePath, remove the key, and carry the \
                           sequence numbers over with `spinfix journal set-seq`";

/// The names in a row are separated by spaces. `<n>` stands for an optional number.
#[rustfmt::skip]
pub(crate) const FOREIGN_KEYS: &[(&str, Support)] = &[
    (
        "BeginString ConnectionType SenderCompID SenderSubID SenderLocationID TargetCompID TargetSubID \
         TargetLocationID SessionQualifier DefaultApplVerID",
        Supported,
    ),
    (
        "StartTime EndTime StartDay EndDay Weekdays LogonTime LogoutTime LogonDay LogoutDay NonStopSession \
         TimeZone UseLocalTime",
        Supported,
    ),
    (
        "SocketAcceptPort SocketAcceptAddress SocketAcceptHost AllowedRemoteAddresses SocketConnectHost<n> \
         SocketConnectPort<n> SocketConnectSourceHost SocketConnectSourcePort SocketLocalHost SocketLocalPort \
         ReconnectInterval SocketNodelay SocketTcpNoDelay SocketSendBufferSize SocketReceiveBufferSize",
        Supported,
    ),
    (
        "HeartBtInt LogonTimeout LogoutTimeout LogonTag<n> MillisecondsInTimeStamp TimestampPrecision \
         EnableLastMsgSeqNumProcessed",
        Supported,
    ),
    (
        "ResetOnLogon ResetOnLogout ResetOnDisconnect ResendRequestChunkSize MaxMessagesInResendRequest \
         EnableNextExpectedMsgSeqNum SendNextExpectedMsgSeqNum ResendSessionLevelRejects",
        Supported,
    ),
    (
        "UseDataDictionary DataDictionary TransportDataDictionary AppDataDictionary ValidateIncomingMessage \
         ValidateFieldsOutOfOrder ValidateFieldsHaveValues ValidateUserDefinedFields \
         ValidateUnorderedGroupFields AllowUnknownMsgFields CheckCompID CheckLatency MaxLatency \
         RequiresOrigSendingTime",
        Supported,
    ),
    ("PersistMessages FileStorePath FileStoreSync FileLogPath", Supported),
    (
        "SocketUseSSL SSLEnable ServerCertificateFile ServerCertificateKeyFile ClientCertificateFile \
         ClientCertificateKeyFile SocketCertificateFile SocketPrivateKeyFile CertificationAuthoritiesFile \
         SocketCAFile NeedClientAuth EnabledProtocols SNIHostName SocketServerName CertificateVerifyLevel \
         SSLRequireClientCertificate SSLServerName SSLProtocol SSLProtocols",
        Supported,
    ),
    (
        "AllowUnknownEnumValues FirstFieldInGroupIsDelimiter RejectInvalidMessage RejectGarbledMessage \
         ClosedResendInterval SocketConnectTimeout SocketTimeout DynamicSession AcceptorTemplate DynamicSessions ResetSeqTime \
         SocketMinimumTLSVersion SocketKeepAlive UseTCPProxy AllowUnknownMessageFields CheckUserDefinedFields",
        SupportedLeniently,
    ),
    // Sessions
    ("Description", Ignored("logs and metrics identify a session by its Name")),
    ("RefreshOnLogon", Ignored("only one process uses a journal, so its sequence numbers are always current")),
    ("SendResetSeqNumFlag", Ignored("the flag is sent at every reset; set ResetOnLogon to reset at each Logon")),
    ("SendRedundantResendRequests", Ignored("a gap is requested once, and again only if the resend makes no progress")),
    ("IgnorePossDupResendRequests", Ignored("each ResendRequest is served once, with or without PossDupFlag")),
    ("CmeEnhancedResend", Ignored("gaps are recovered in the standard way; set ResendRequestChunkSize to request a gap in parts")),
    ("ForceResendWhenCorruptedStore", Ignored("a damaged journal is reported, and no Heartbeats are sent in place of its messages")),
    ("ResetOnError DisconnectOnError", Ignored("after a rejected message, the session stays connected and keeps its sequence numbers")),
    ("RejectMessageOnUnhandledException", Ignored("a strategy rejects a message by returning a Reject, and a strategy that panics has its sessions logged out")),
    ("AllowPosDup", Ignored("only the session sets PossDupFlag and OrigSendingTime, in a resend")),
    ("ContinueInitializationOnError", Ignored("an error in any session keeps the gateway from starting")),
    ("HeartBtIntOverride", Ignored("an acceptor uses the peer's HeartBtInt; MinHeartBtInt and MaxHeartBtInt limit it")),
    (
        "TestRequestDelayMultiplier HeartBeatTimeoutMultiplier DisableHeartBeatCheck",
        Ignored("a silent peer gets a TestRequest after 1.2 intervals and is disconnected after 2.4, unless HeartBtInt is 0"),
    ),
    ("SendLogoutBeforeDisconnectFromTimeout", Ignored("a silent peer is disconnected without a Logout")),
    ("DynamicQualifier", Ignored("a second Logon with the IDs of a connected session is refused")),
    // Messages
    ("ValidateLengthAndChecksum ValidateChecksum", Ignored("BodyLength and CheckSum are always checked")),
    ("ValidateSequenceNumbers", Ignored("MsgSeqNum is always checked: a gap is requested, and a number that is too low ends the connection")),
    ("ApplicationDataDictionary", Ignored("QuickFIX/J's manual has this name, but the engines read AppDataDictionary")),
    ("PreserveMessageFieldsOrder", Ignored("the order of fields is always kept")),
    ("Encoding", Ignored("values are bytes, which the strategy encodes and decodes")),
    ("InChanCapacity", Ignored("messages wait in the strategy's ring, and the peer is not read while the ring is full")),
    // Connections
    ("SocketReuseAddress", Ignored("addresses are always reused")),
    ("SocketConnectProtocol<n> SocketAcceptProtocol", Ignored("every session uses TCP")),
    ("SendBufferSize ReceiveBufferSize", Ignored("the host's default sizes are used; set SocketSendBufferSize or SocketReceiveBufferSize")),
    ("HostSelectionPolicy HostSelectionPolicyPriorityStartOverInterval", Ignored("the hosts are tried in the order of their numbers")),
    ("SocketOobInline", Ignored("urgent data is discarded")),
    ("SocketLinger", Ignored("closing a socket never blocks, and the kernel sends what is left")),
    ("SocketTrafficClass", Ignored("packets have the host's default class; set another in the host's firewall")),
    (
        "SocketSynchronousWrites SocketSynchronousWriteTimeout SocketSendTimeout MaxScheduledWriteRequests",
        Ignored("writes never block; StalledPeerTimeout disconnects a peer that does not read"),
    ),
    ("SocketReceiveTimeout", Ignored("reads never block; a peer that sends no Heartbeats is disconnected")),
    ("SocketIgnoreProxy", Ignored("spinfix always connects directly")),
    ("ProxyType ProxyHost", Refused(RefusedWhen::Initiator, "spinfix connects directly; point SocketConnectHost at a local forwarder")),
    (
        "ProxyPort ProxyVersion ProxyUser ProxyPassword ProxyDomain ProxyWorkstation",
        Ignored("no proxy is used"),
    ),
    ("HttpAcceptPort", Ignored("spinfix has no web console; use `spinfix ctl` and MetricsPort")),
    // TLS
    (
        "SocketKeyStore SSLCertificate SSLCertificatePath",
        Refused(RefusedWhen::TlsLacksCertificate, "export it to PEM, and set CertificateFile and PrivateKeyFile"),
    ),
    (
        "SocketTrustStore SSLCACertificate CertificationAuthoritiesDirectory",
        Refused(RefusedWhen::TlsLacksAuthorities, "put its certificates in one PEM file, and set CertificationAuthoritiesFile"),
    ),
    (
        "CertificateRevocationListFile CertificateRevocationListDirectory",
        Refused(RefusedWhen::TlsIsOn, "revocation lists are not read; remove the certificate's name from ClientCertificateName"),
    ),
    (
        "SocketKeyStorePassword SocketTrustStorePassword KeyStoreType TrustStoreType KeyManagerFactoryAlgorithm \
         TrustManagerFactoryAlgorithm SSLCertificatePassword",
        Ignored("no key store is read; certificates and keys come from PEM files"),
    ),
    (
        "SocketPrivateKeyBytes SocketCertificateBytes SocketCABytes",
        Ignored("it does not turn TLS on, and its PEM is not read; set PrivateKeyFile, CertificateFile or CertificationAuthoritiesFile"),
    ),
    (
        "SocketInsecureSkipVerify SSLValidateCertificates EndpointIdentificationAlgorithm",
        Ignored("a server's certificate and name are always verified; if no public authority signed the certificate, add it to the CertificationAuthoritiesFile"),
    ),
    ("SSLCheckCertificateRevocation", Ignored("revocation is not checked, so a revoked certificate is accepted until it expires")),
    (
        "CipherSuites SSLCipherSuite TLSCipherSuites",
        Ignored("TLS uses the cipher suites of rustls, which are all AEAD with forward secrecy"),
    ),
    ("UseSNI", Ignored("the server's name is always sent")),
    // Stores
    (
        "MySQLStoreDatabase MySQLStoreHost MySQLStorePort MySQLStoreUser MySQLStorePassword \
         PostgreSQLStoreDatabase PostgreSQLStoreHost PostgreSQLStorePort PostgreSQLStoreUser \
         PostgreSQLStorePassword OdbcStoreConnectionString OdbcStoreUser OdbcStorePassword \
         JdbcStoreMessagesTableName JdbcStoreSessionsTableName SleepycatDatabaseDir SleepycatMessageDbName \
         SleepycatSequenceDbName SQLStoreDriver SQLStoreDataSourceName SQLStoreMessagesTableName \
         SQLStoreSessionsTableName MongoStoreConnection MongoStoreDatabase MongoStoreReplicaSet",
        Refused(RefusedWhen::Always, OWN_JOURNAL),
    ),
    ("JdbcDriver JdbcURL JdbcUser JdbcPassword JdbcDataSourceName", Refused(RefusedWhen::NoFileStore, OWN_JOURNAL)),
    (
        "SQLDriver SQLDataSourceName",
        Ignored("messages go to the journal in FileStorePath; carry the sequence numbers over with `spinfix journal set-seq`"),
    ),
    (
        "MySQLStoreUseConnectionPool PostgreSQLStoreUseConnectionPool SQLStoreConnMaxLifetime SQLConnMaxLifetime \
         JdbcMaxActiveConnection JdbcMinIdleConnection JdbcMaxConnectionLifeTime JdbcConnectionTimeout \
         JdbcConnectionIdleTimeout JdbcConnectionKeepaliveTime JdbcConnectionTestQuery JdbcMaxActiveTime \
         JdbcSimultaneousBuildThrottle JdbcSessionIdDefaultPropertyValue",
        Ignored("no database is used"),
    ),
    ("FileStoreMaxCachedMsgs", Ignored("the journal is mapped into memory, and needs no cache")),
    // Logs
    (
        "MySQLLogDatabase MySQLLogHost MySQLLogPort MySQLLogUser MySQLLogPassword MySQLLogUseConnectionPool \
         MySQLLogIncomingTable MySQLLogOutgoingTable MySQLLogEventTable PostgreSQLLogDatabase PostgreSQLLogHost \
         PostgreSQLLogPort PostgreSQLLogUser PostgreSQLLogPassword PostgreSQLLogUseConnectionPool \
         PostgreSQLLogIncomingTable PostgreSQLLogOutgoingTable PostgreSQLLogEventTable \
         PostgresSQLLogIncomingTable PostgresSQLLogOutgoingTable PostgresSQLLogEventTable OdbcLogConnectionString \
         OdbcLogUser OdbcLogPassword OdbcLogIncomingTable OdbcLogOutgoingTable OdbcLogEventTable \
         JdbcLogIncomingTable JdbcLogOutgoingTable JdbcLogEventTable JdbcLogHeartBeats SQLLogDriver \
         SQLLogDataSourceName SQLLogConnMaxLifetime MongoLogConnection MongoLogDatabase MongoLogReplicaSet",
        Ignored("nothing is logged to a database; FileLogPath logs the messages to files"),
    ),
    (
        "ScreenLogShowIncoming ScreenLogShowOutgoing ScreenLogShowEvents ScreenLogShowHeartBeats \
         ScreenLogEvents ScreenIncludeMilliseconds SLF4JLogEventCategory SLF4JLogErrorEventCategory \
         SLF4JLogIncomingMessageCategory SLF4JLogOutgoingMessageCategory SLF4JLogPrependSessionID \
         SLF4JLogHeartbeats DebugFileLogPath DebugLogFilePath",
        Ignored("events go to the `tracing` subscriber"),
    ),
    ("FileLogBackupPath", Ignored("rotate the message log by renaming it")),
    ("FileLogHeartbeats", Ignored("the message log has every message")),
    (
        "FileIncludeMilliseconds FileIncludeTimeStampForMessages",
        Ignored("each line of the message log has a timestamp"),
    ),
    ("LogMessageWhenSessionNotFound", Ignored("the refusal is always logged; with a FileLogPath, the Logon is logged too, with its secrets masked")),
    (
        "RedactFieldsInLogs RedactionLogText",
        Ignored("passwords and the fields in SecretLogonTags are masked with *, and all other fields are logged"),
    ),
];
