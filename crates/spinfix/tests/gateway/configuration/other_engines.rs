//! Files as they are written for QuickFIX, QuickFIX/J, QuickFIX/n and QuickFIX/Go.

use spinfix::{Config, Diagnostic, Role};

use super::load;

/// Without a ConnectionType, as in QuickFIX/Go. The lines that a test adds start at line 8.
const INITIATOR: &str = "[SESSION]\nBeginString=FIX.4.4\nSenderCompID=US\nTargetCompID=THEM\n\
                         SocketConnectHost=venue.example\nSocketConnectPort=7001\nUseDataDictionary=N\n";
const TLS_IS_OFF: &str = "TLS is off, so the connection is not encrypted; SocketUseSSL turns it on";
const TEMPLATE: &str = "[SESSION]\nSocketAcceptPort=0\nUseDataDictionary=N\nAcceptorTemplate=Y\n";

#[track_caller]
fn load_with(lines: &str) -> (String, Vec<String>) {
    load("a.cfg", format!("{INITIATOR}{lines}\n")).unwrap()
}

fn errors_of(text: &str) -> Vec<String> {
    lines_and_causes(&Config::from_cfg(text).unwrap_err())
}

fn lines_and_causes(first: &Diagnostic) -> Vec<String> {
    let all = std::iter::once(first).chain(first.others());
    all.map(|error| format!("{}: {}", error.line().unwrap_or(0), error.cause())).collect()
}

#[track_caller]
fn assert_start_with(messages: &[String], starts: &[&str]) {
    let is_match = messages.len() == starts.len()
        && messages.iter().zip(starts).all(|(one, start)| one.starts_with(start));
    assert!(is_match, "expected {starts:#?}, got {messages:#?}");
}

#[test]
fn the_role_is_inferred_from_the_socket_keys_and_a_sessions_own_keys_win() {
    let text = "[DEFAULT]\nBeginString=FIX.4.4\nSenderCompID=US\nUseDataDictionary=N\nSocketAcceptPort=0\n\
                [SESSION]\nTargetCompID=A\n\
                [SESSION]\nTargetCompID=B\nSocketConnectHost=b.example\nSocketConnectPort=1\n\
                [SESSION]\nTargetCompID=C\nSocketConnectHost=c.example\nSocketConnectPort=1\nConnectionType=acceptor\n";
    let config = Config::from_cfg(text).unwrap();
    let roles: Vec<_> = config.sessions().map(|(_, session)| session.role()).collect();
    assert_eq!(
        (&roles[..], config.warnings()),
        (&[Role::Acceptor, Role::Initiator, Role::Acceptor][..], &[][..])
    );
    assert_start_with(
        &errors_of(&format!("{INITIATOR}SocketAcceptPort=0")),
        &["1: this session has no ConnectionType"],
    );
}

#[test]
fn each_way_of_writing_a_value_is_understood() {
    for (line, shown) in [
        ("TimeStampPrecision=MICROS", "TimestampPrecision = 6"),
        ("TimestampPrecision=Nanosecond", "TimestampPrecision = 9"),
        ("TimestampPrecision=Second", "TimestampPrecision = 0"),
        ("TimestampPrecision=Milli", "TimestampPrecision = 3"),
        ("SocketTimeout=1m30s", "SocketConnectTimeout = 90"),
        ("SocketConnectTimeout=60", "SocketConnectTimeout = 60"),
        ("LogoutTimeout=500ms", "LogoutTimeout = 0.5"),
        ("ReconnectInterval=3x5;2*10;60;", "ReconnectInterval = 3x5;2*10;60;"),
        ("ResetSeqTime=8:0:0", "ResetSeqTime = 08:00:00"),
        ("ResetSeqTime=21:30:00Z", "ResetSeqTime = 21:30:00 Z"),
        ("SocketAcceptHost=their.host.example", "SocketAcceptAddress = their.host.example\n"),
        ("MaxLatency=2147483647", "MaxLatency = 1000000000"),
        ("AllowUnknownMessageFields=Y", "AllowUnknownMsgFields = Y"),
        ("CheckUserDefinedFields=N", "ValidateUserDefinedFields = N"),
        (&format!("LogonTag=96={}", "t".repeat(700)), "LogonTag = ***"),
        ("TimeZone=Local", "TimeZone = Local"),
        (
            "StartTime=01:00:00\nEndTime=02:00:00\nStartDay=dimanche\nEndDay=Freitag",
            "StartDay = Sunday\n  EndDay = Friday",
        ),
        (
            "StartTime=01:00:00\nEndTime=02:00:00\nStartDay=lun.\nEndDay=Weds",
            "StartDay = Monday\n  EndDay = Wednesday",
        ),
        ("FileLogPath=${java.io.tmpdir}${file.separator}fix", "/fix\n"),
        ("AllowedRemoteAddresses=localhost, [::1], 192.0.2.0/24", "= localhost, [::1], 192.0.2.0/24"),
    ] {
        let (messages, warnings) = load_with(line);
        assert!(messages.contains(shown) && warnings.is_empty(), "{line}: {messages} {warnings:?}");
    }
}

#[test]
fn a_value_that_could_be_misread_is_an_error() {
    for line in [
        "ReconnectInterval=2,5",
        "ReconnectInterval=3x",
        "ReconnectInterval=0x5",
        "ReconnectInterval=;",
        "ReconnectInterval=-1",
        "TimestampPrecision=mi",
        "TimestampPrecision=12",
        "TimeZone=GMT+24",
        "TimeZone=GMT+",
        "TimeZone=EST+5",
        "ResetTime=5:00:00 PM",
        "StartDay=di",
        "AllowedRemoteAddresses=192.0.2.300",
        "AllowedRemoteAddresses=192.0.2.0/33",
        "AllowedRemoteAddresses=192.0.2.*",
    ] {
        let key = line.split_once('=').unwrap().0;
        assert_start_with(&errors_of(&format!("{INITIATOR}{line}")), &[&format!("8: {key} must ")]);
    }
}

#[test]
fn settings_that_another_engine_accepts_load_with_a_warning() {
    for (lines, warning) in [
        ("ReconnectInterval=0", "8: ReconnectInterval is ignored: it is 0"),
        ("MaxLatency=0\nCheckLatency=N", "8: MaxLatency is ignored: it is 0"),
        ("MaxReconnectInterval=9\nReconnectInterval=1;2", "8: MaxReconnectInterval is ignored"),
        ("TimestampPrecision=4", "8: TimestampPrecision is rounded up to 6"),
        ("TimeZone=BST", "8: TimeZone has BST, which means Asia/Dhaka here, as it does in Java"),
        ("DefaultApplVerID=FIXT.1.1", "8: DefaultApplVerID is ignored"),
        ("RejectInvalidMessage=maybe", "8: RejectInvalidMessage is ignored: it must be Y or N"),
        ("ResetSeqTime=12:00:00\nResetTime=13:00:00", "8: ResetSeqTime is ignored"),
        ("DynamicSession=Y", "8: DynamicSession keeps the session from connecting"),
        ("Password=", "8: Password is ignored: it is empty"),
        ("ApiKey=k\nApiSecret=hush", "1: this session has an ApiSecret and no LogonSignature"),
        ("LogonTag=141=Y", "8: LogonTag is ignored: the session writes that flag; set ResetOnLogon"),
        ("LogonTag=554=", "8: LogonTag is ignored: it gives"),
        (
            "SocketAcceptPort=PORT\nConnectionType=initiator",
            "8: SocketAcceptPort is ignored: the session's role",
        ),
        (
            "SocketConnectPort1=0\nConnectionType=acceptor\nSocketAcceptPort=0",
            "8: SocketConnectPort1 is ignored",
        ),
        ("LogonTag=108=5", "8: LogonTag is ignored: the session writes"),
        ("LogonTag=554=hush\nPassword=x", "8: the Logon's field"),
        ("LogonTag=554=hush\nConnectionType=acceptor\nSocketAcceptPort=0", "8: the Logon's field"),
        ("CertificateFile=gone.pem\nSocketUseSSL=N", "8: CertificateFile is ignored: TLS is off"),
        ("EnabledProtocols=SSLv3\nSSLEnable=N", "8: EnabledProtocols is ignored: TLS is off"),
        ("SocketKeepAliveTime=60000", "8: SocketKeepAliveTime is ignored: it must be"),
        ("ProxyHost=proxy.example\nProxyHost=", "9: ProxyHost is "),
        ("ValidateIncomingMessage=Y", "8: ValidateIncomingMessage has no dictionary"),
        ("/* our venue */", "8: this line has no Key=Value"),
        ("----------", "8: this line has no Key=Value"),
        ("the rest of a comment", "8: this line has no Key=Value"),
    ] {
        let (shown, warnings) = load_with(lines);
        assert!(!warnings.is_empty(), "{lines}");
        assert!(
            warnings.iter().all(|actual| actual.starts_with(&format!("a.cfg:{warning}"))),
            "{warnings:?}"
        );
        assert!(!format!("{shown}{warnings:?}").contains("hush"), "{shown}");
    }
    let (_, warnings) = load("a.cfg", format!("title=Our desk\n{INITIATOR}")).unwrap();
    assert_eq!(warnings, ["a.cfg:1: this line is before the first section, and is ignored"]);
    for line in ["HeartBtInt 30", "ResetOnLogn: Y", "SESSION]", "c2VjcmV0", "= 30"] {
        assert_start_with(&errors_of(&format!("{INITIATOR}{line}")), &["8: expected Key=Value"]);
    }
}

#[test]
fn tls_keys_only_warn_while_nothing_turns_tls_on() {
    for line in [
        "SSLProtocol = +SSLv3 +TLSv1 -SSLv2",
        "SSLProtocols=plum",
        "EnabledProtocols=plum",
        "SocketMinimumTLSVersion=plum",
        "CertificateVerifyLevel=plum",
        "SSLServerName=venue.example",
        "SocketTrustStore=ca.jks",
        "CertificateRevocationListFile=ca.crl",
    ] {
        assert!(!load_with(line).1.is_empty(), "{line}");
    }
}

#[test]
fn a_password_in_a_logon_tag_is_never_shown() {
    for line in [
        "LogonTag=554=hush",
        "LogonTag7=\"925=hush\"",
        "LogonTag= 554 =a hush password=x",
        "LogonField.554=hush",
    ] {
        let config = Config::from_cfg(&format!("{INITIATOR}{line}")).unwrap();
        let messages = format!("{config}{config:?}");
        assert!(messages.contains(" = ***") && !messages.contains("hush"), "{messages}");
    }
}

#[test]
fn a_setting_that_the_engines_read_differently_is_pointed_out() {
    let weekly = "StartDay=Sun\nEndDay=Sun\nStartTime=08:00:00\nEndTime=";
    for (lines, warnings) in [
        (
            &*format!("{weekly}17:00:00"),
            &["a.cfg:9: EndDay is the same as StartDay, so the session is open only"][..],
        ),
        (&format!("{weekly}07:00:00"), &[]),
        (
            "StartTime=17:00:00\nEndTime=17:00:00",
            &["a.cfg:9: EndTime is the same as StartTime, so the numbers reset"],
        ),
        ("StartTime=00:00:00\nEndTime=00:00:00", &[]),
        ("StartTime=17:00:00\nEndTime=17:00:00\nNonStopSession=Y", &[]),
        (
            "AppDataDictionary=venue.xml\nUseDataDictionary=",
            &["a.cfg:9: UseData", "a.cfg:8: AppDataDictionary is for FIXT.1.1 only"],
        ),
        (
            "[validation]\nCheckLatency=N\nOwn=1",
            &["a.cfg:8: the section", "a.cfg:9: CheckLatency is ignored with its section"],
        ),
        (
            "SocketUseSSL=N\nSocketCertificateFile=a.pem",
            &[&format!("a.cfg:9: SocketCertificateFile is ignored: {TLS_IS_OFF}. QuickFIX/Go uses TLS")],
        ),
        ("DynamicSessions=Y", &["a.cfg:8: DynamicSessions is ignored: a session that names all its IDs"]),
    ] {
        assert_start_with(&load_with(lines).1, warnings);
    }
}

#[test]
fn a_standard_dictionarys_bare_name_is_the_built_in_one_unless_there_is_such_a_file() {
    let fix44 = INITIATOR.replace("UseDataDictionary=N\n", "");
    let fixt = fix44.replace("FIX.4.4", "FIXT.1.1") + "DefaultApplVerID=7\n";
    for (text, count) in [
        (format!("{fix44}DataDictionary=FIX44.xml"), 1),
        (format!("{fix44}DataDictionary=classpath:FIX44.modified.xml"), 1),
        (
            format!(
                "{fixt}TransportDataDictionary=FIXT11.xml\nAppDataDictionary=fix50.xml\nAppDataDictionary.FIX.4.0=FIX40.xml"
            ),
            3,
        ),
    ] {
        let (_, warnings) = load("a.cfg", text).unwrap();
        assert_eq!(warnings.len(), count, "{warnings:?}");
        assert!(
            warnings.iter().all(|warning| warning.contains("so the built-in dictionary is used")),
            "{warnings:?}"
        );
    }
    let elsewhere = load("a.cfg", format!("{fix44}DataDictionary=spec/FIX44.xml")).unwrap_err();
    assert!(elsewhere.ends_with("For the built-in one, write only FIX44.xml"), "{elsewhere}");
    assert!(load("a.cfg", format!("{fix44}DataDictionary=FIX44_venue.xml")).is_err());
    // The configuration itself has that name, so it is read as the dictionary, and is not XML.
    for name in ["FIX44.xml", "fix44.XML"] {
        let error = load(name, format!("{fix44}DataDictionary=FIX44.xml")).unwrap_err();
        assert!(error.starts_with(&format!("{name}:")), "{error}");
    }
}

#[test]
fn a_dictionary_is_found_from_the_start_of_a_java_projects_class_path() {
    let project = tempfile::tempdir().unwrap();
    let folder = project.path().join("src/main/resources/fix");
    std::fs::create_dir_all(&folder).unwrap();
    let xml = "<fix><messages><message name='M' msgtype='M'/></messages>\
               <fields><field number='1' name='A' type='INT'/></fields></fix>";
    std::fs::write(folder.join("venue.xml"), xml).unwrap();
    for name in
        ["fix/venue.xml", "classpath:/fix/venue.xml", &format!("file://{}/venue.xml", folder.display())]
    {
        let text = INITIATOR.replace("UseDataDictionary=N", &format!("DataDictionary={name}"));
        std::fs::write(folder.join("a.cfg"), text).unwrap();
        assert_eq!(Config::load(folder.join("a.cfg")).unwrap().warnings(), []);
    }
}

#[test]
fn a_bad_dictionary_only_warns_if_the_session_validates_nothing() {
    let text = INITIATOR.replace("UseDataDictionary=N", "UseDataDictionary=Y\nValidateIncomingMessage=N");
    for file in ["gone.xml", "broken.xml"] {
        let (_, warnings) = load("a.cfg", format!("{text}DataDictionary={file}")).unwrap();
        assert!(
            matches!(&warnings[..], [one] if one.ends_with("since it validates nothing")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_template_accepts_any_version_and_ids_but_only_with_authentication() {
    let config = Config::from_cfg(&format!(
        "{TEMPLATE}BeginString=*\nSenderCompID=*\nTargetSubID=*\nName=any\nPassword=x"
    ))
    .unwrap();
    let names: Vec<_> =
        config.sessions().filter(|(_, one)| one.is_template()).map(|(_, one)| one.name()).collect();
    assert_eq!(
        names,
        ["any:FIX.4.0", "any:FIX.4.1", "any:FIX.4.2", "any:FIX.4.3", "any:FIX.4.4", "any:FIXT.1.1"]
    );
    assert_eq!(config.warnings(), []);

    let open = Config::from_cfg(&format!("{TEMPLATE}BeginString=FIX.4.4")).unwrap();
    assert!(open.warnings()[0].cause().starts_with("this template has no Password"));
    let named = format!("{TEMPLATE}BeginString=*\nSenderCompID=US\nTargetCompID=THEM");
    assert_start_with(&errors_of(&named), &["1: a BeginString of * needs authentication"]);
    for wildcard in ["BeginString=*", "SenderCompID=*", "TargetLocationID=*"] {
        assert_start_with(
            &errors_of(&format!("{INITIATOR}{wildcard}")),
            &["1: an initiator must know its peer"],
        );
    }
}

#[test]
fn every_error_is_reported_once_and_none_that_only_follows_from_another() {
    let text = "[GATEWAY]\nCore=some\n\
                [DEFAULT]\nBeginString=FIX.4.4\nSenderCompID=US\nHeartBtInt=soon\nMaxLatency 5\nUseDataDictionary=N\n\
                [ACCOUNT]\nName=fund\nPassword=${SPINFIX_UNSET}\n\
                [SESSION]\nTargetCompID=A\nSocketAcceptPort=high\nLogonAccount=fund\nStartTime=noon\nEndTime=13:00:00\n\
                [SESION]\nConnectionType=initiator\nUseDataDictionary=Y\nDataDictionary=gone.xml\nStartTime=12:00:00\n\
                [SESSION]\nTargetCompID=A\nSocketAcceptPort=0\nCertificateFile=gone.pem\n\
                [SESSION]\nTargetCompID=B\nSocketAcceptPort=1\nCertificateFile=lost.pem\n";
    let expected = [
        "7: expected Key=Value",
        "18: [SESION] is not a section",
        "2: Core must be",
        "11: Password needs the environment variable",
        "14: SocketAcceptPort must be",
        "6: HeartBtInt must be",
        "16: StartTime must be",
        "18: this session has no TargetCompID",
        "18: this session has no SocketConnectHost",
        "18: this session has no SocketConnectPort",
        "18: this session has part of a schedule",
        "21: the dictionary gone.xml cannot be read",
        "23: this session has the same version and IDs as the one on line 12",
        "23: ",
        "27: ",
    ];
    assert_start_with(&errors_of(text), &expected);

    let toml =
        Config::from_toml("[[session]]\nrole = acceptor\nname = 'a'\nsender_comp_id = US\n").unwrap_err();
    assert_start_with(&lines_and_causes(&toml), &["2: ", "4: "]);
    let many = errors_of(&"[SESSION]\n".repeat(100));
    assert!(many.len() == 201 && many[200].contains("limit of 200"), "{many:?}");
}
