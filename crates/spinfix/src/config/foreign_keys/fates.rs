//! The table of those keys. docs/quickfix.md shows it.

use super::Fate::{self, Ignored, Refused, Works, WorksOrWarns};
use super::When;

const OWN_JOURNAL: &str = "spinfix keeps a journal of its own; set FileStorePath, remove the key, and carry the \
                           numbers over with `spinfix journal set-seq`";

/// The names in a row are parted by spaces. `<n>` stands for an optional number.
#[rustfmt::skip]
pub(super) const FATES: &[(&str, Fate)] = &[
    (
        "BeginString ConnectionType SenderCompID SenderSubID SenderLocationID TargetCompID TargetSubID \
         TargetLocationID SessionQualifier DefaultApplVerID",
        Works,
    ),
    (
        "StartTime EndTime StartDay EndDay Weekdays LogonTime LogoutTime LogonDay LogoutDay NonStopSession \
         TimeZone UseLocalTime",
        Works,
    ),
    (
        "SocketAcceptPort SocketAcceptAddress SocketAcceptHost AllowedRemoteAddresses SocketConnectHost<n> \
         SocketConnectPort<n> SocketConnectSourceHost SocketConnectSourcePort SocketLocalHost SocketLocalPort \
         ReconnectInterval SocketNodelay SocketTcpNoDelay SocketSendBufferSize SocketReceiveBufferSize",
        Works,
    ),
    (
        "HeartBtInt LogonTimeout LogoutTimeout LogonTag<n> MillisecondsInTimeStamp TimestampPrecision \
         EnableLastMsgSeqNumProcessed",
        Works,
    ),
    (
        "ResetOnLogon ResetOnLogout ResetOnDisconnect ResendRequestChunkSize MaxMessagesInResendRequest \
         EnableNextExpectedMsgSeqNum SendNextExpectedMsgSeqNum ResendSessionLevelRejects",
        Works,
    ),
    (
        "UseDataDictionary DataDictionary TransportDataDictionary AppDataDictionary ValidateIncomingMessage \
         ValidateFieldsOutOfOrder ValidateFieldsHaveValues ValidateUserDefinedFields \
         ValidateUnorderedGroupFields AllowUnknownMsgFields CheckCompID CheckLatency MaxLatency \
         RequiresOrigSendingTime",
        Works,
    ),
    ("PersistMessages FileStorePath FileStoreSync FileLogPath", Works),
    (
        "SocketUseSSL SSLEnable ServerCertificateFile ServerCertificateKeyFile ClientCertificateFile \
         ClientCertificateKeyFile SocketCertificateFile SocketPrivateKeyFile CertificationAuthoritiesFile \
         SocketCAFile NeedClientAuth EnabledProtocols SNIHostName SocketServerName CertificateVerifyLevel \
         SSLRequireClientCertificate SSLServerName SSLProtocol SSLProtocols",
        Works,
    ),
    (
        "AllowUnknownEnumValues FirstFieldInGroupIsDelimiter RejectInvalidMessage RejectGarbledMessage \
         ClosedResendInterval SocketConnectTimeout SocketTimeout DynamicSession AcceptorTemplate DynamicSessions ResetSeqTime \
         SocketMinimumTLSVersion SocketKeepAlive UseTCPProxy AllowUnknownMessageFields CheckUserDefinedFields",
        WorksOrWarns,
    ),
    // Sessions
    ("Description", Ignored("logs and metrics call a session by its Name")),
    ("RefreshOnLogon", Ignored("the journal has one owner, so its numbers are always current")),
    ("SendResetSeqNumFlag", Ignored("the flag is sent at every reset; set ResetOnLogon to reset at each Logon")),
    ("SendRedundantResendRequests", Ignored("a gap is asked for once, and again if it makes no progress")),
    ("IgnorePossDupResendRequests", Ignored("each ResendRequest is served once, with or without PossDupFlag")),
    ("CmeEnhancedResend", Ignored("gaps are recovered in the standard way; set ResendRequestChunkSize to ask in parts")),
    ("ForceResendWhenCorruptedStore", Ignored("a damaged journal is reported, and no Heartbeats are sent in place of its messages")),
    ("ResetOnError DisconnectOnError", Ignored("a message that is rejected leaves the session connected, with its numbers")),
    ("RejectMessageOnUnhandledException", Ignored("a strategy rejects a message by returning a Reject, and one that panics logs its sessions out")),
    ("AllowPosDup", Ignored("the session alone sets PossDupFlag and OrigSendingTime, in a resend")),
    ("ContinueInitializationOnError", Ignored("an error in any session keeps the gateway from starting")),
    ("HeartBtIntOverride", Ignored("an acceptor takes the peer's HeartBtInt; MinHeartBtInt and MaxHeartBtInt bound it")),
    (
        "TestRequestDelayMultiplier HeartBeatTimeoutMultiplier DisableHeartBeatCheck",
        Ignored("a silent peer gets a TestRequest after 1.2 intervals and is disconnected after 2.4, unless HeartBtInt is 0"),
    ),
    ("SendLogoutBeforeDisconnectFromTimeout", Ignored("a silent peer is disconnected without a Logout")),
    ("DynamicQualifier", Ignored("a second Logon with the IDs of a connected session is refused")),
    // Messages
    ("ValidateLengthAndChecksum ValidateChecksum", Ignored("BodyLength and CheckSum are always checked")),
    ("ValidateSequenceNumbers", Ignored("MsgSeqNum is always checked: a gap is asked for, and a low number ends the connection")),
    ("ApplicationDataDictionary", Ignored("QuickFIX/J's manual names it, but the key that is read is AppDataDictionary")),
    ("PreserveMessageFieldsOrder", Ignored("the order of fields is always kept")),
    ("Encoding", Ignored("values are bytes, which the strategy encodes and decodes")),
    ("InChanCapacity", Ignored("messages wait in the strategy's ring, and the peer is not read while that is full")),
    // Connections
    ("SocketReuseAddress", Ignored("addresses are always reused")),
    ("SocketConnectProtocol<n> SocketAcceptProtocol", Ignored("every session uses TCP")),
    ("SendBufferSize ReceiveBufferSize", Ignored("the host's sizes are used; set SocketSendBufferSize or SocketReceiveBufferSize")),
    ("HostSelectionPolicy HostSelectionPolicyPriorityStartOverInterval", Ignored("the hosts are tried in the order of their numbers")),
    ("SocketOobInline", Ignored("urgent data is discarded")),
    ("SocketLinger", Ignored("closing a socket never blocks, and the kernel sends what is left")),
    ("SocketTrafficClass", Ignored("packets have the host's default class; mark them in its firewall")),
    (
        "SocketSynchronousWrites SocketSynchronousWriteTimeout SocketSendTimeout MaxScheduledWriteRequests",
        Ignored("writes never block; StalledPeerTimeout disconnects a peer that does not read"),
    ),
    ("SocketReceiveTimeout", Ignored("reads never block; a peer that sends no Heartbeats is disconnected")),
    ("SocketIgnoreProxy", Ignored("spinfix always dials directly")),
    ("ProxyType ProxyHost", Refused(When::Initiator, "spinfix dials directly; point SocketConnectHost at a local forwarder")),
    (
        "ProxyPort ProxyVersion ProxyUser ProxyPassword ProxyDomain ProxyWorkstation",
        Ignored("no proxy is used"),
    ),
    ("HttpAcceptPort", Ignored("spinfix has no web console; use `spinfix ctl` and MetricsPort")),
    // TLS
    (
        "SocketKeyStore SSLCertificate SSLCertificatePath",
        Refused(When::TlsLacksCertificate, "export it to PEM, and set CertificateFile and PrivateKeyFile"),
    ),
    (
        "SocketTrustStore SSLCACertificate CertificationAuthoritiesDirectory",
        Refused(When::TlsLacksAuthorities, "put its certificates in one PEM file, and set CertificationAuthoritiesFile"),
    ),
    (
        "CertificateRevocationListFile CertificateRevocationListDirectory",
        Refused(When::TlsIsOn, "revocation lists are not read; take the certificate's name out of ClientCertificateName"),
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
        Ignored("a server's certificate and name are always verified; if no public authority signed it, name it in CertificationAuthoritiesFile"),
    ),
    ("SSLCheckCertificateRevocation", Ignored("revocation is not checked, so a revoked certificate is accepted until it expires")),
    (
        "CipherSuites SSLCipherSuite TLSCipherSuites",
        Ignored("TLS uses the suites of rustls, which are all AEAD with forward secrecy"),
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
        Refused(When::Always, OWN_JOURNAL),
    ),
    ("JdbcDriver JdbcURL JdbcUser JdbcPassword JdbcDataSourceName", Refused(When::NoFileStore, OWN_JOURNAL)),
    (
        "SQLDriver SQLDataSourceName",
        Ignored("messages and numbers go to the journal in FileStorePath; carry the numbers over with `spinfix journal set-seq`"),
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
        Ignored("each line of the message log has its time"),
    ),
    ("LogMessageWhenSessionNotFound", Ignored("the refusal is always logged, and with a FileLogPath so is the Logon, masked")),
    (
        "RedactFieldsInLogs RedactionLogText",
        Ignored("passwords and the fields in SecretLogonTags are masked with *, and all other fields are logged"),
    ),
];
