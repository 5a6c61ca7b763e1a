//! Each example in `docs/examples` trades with a mock of its venue on loopback. `docs/venues.md` has the sources of the
//! rules.

mod clock;
mod credentials;
mod gateway;
mod mock;
mod rules;
mod script;

use rustls::version::{TLS12, TLS13};

use crate::rules::{Hours, Numbering, Recovery, Rules};

/// A FIX 4.4 venue with a password, which starts every connection at 1.
const PLAIN: Rules = Rules {
    example: "",
    begin_string: "FIX.4.4",
    comp_id: "VENUE",
    tls: Some(&TLS12),
    required_header: "",
    required_logon: "141=Y|553|",
    heartbeats: 1..=60,
    authenticate: credentials::password,
    header: "",
    logon_reply: "98=0|108={108}|141={141}|",
    time_digits: 3,
    numbering: Numbering::PerConnection,
    recovery: Recovery::ResendRequest(None),
    hours: None,
    order: "35=D|11={id}|55=EUR/USD|54=1|60={now}|38=1000|40=2|44=1.1|59=1|",
    report: "35=8|6=1.1|11={id}|14=1000|17=7|31=1.1|32=1000|37=5|39=2|54=1|55=EUR/USD|150=F|151=0|",
    reject: "35=8|6=0|11={id}|14=0|17=8|37=0|39=8|54=1|55=EUR/USD|58=Not enough margin|103=99|150=8|151=0|",
    is_drop_copy: false,
};

#[test]
fn binance_spot() {
    script::run(&Rules {
        example: "binance-spot",
        comp_id: "SPOT",
        required_logon: "141=Y|25035|",
        heartbeats: 5..=60,
        authenticate: credentials::binance,
        logon_reply: "98=0|108={108}|25037=11111111-2222-4333-8444-555555555555|",
        time_digits: 6,
        recovery: Recovery::None,
        order: "35=D|11={id}|38=5|40=2|44=10|54=1|55=LTCBNB|59=1|",
        report: "35=8|11={id}|14=5.00000000|17=14|31=10.00000000|32=5.00000000|37=76|38=5.00000000|39=2|40=2|54=1|\
                 55=LTCBNB|60={now}|150=F|151=0.00000000|636=Y|1057=Y|25001=1|25017=50.00000000|25023={now}|",
        reject: "35=3|45={seq}|58=Invalid symbol.|372=D|25016=-1121|",
        ..PLAIN
    });
}

#[test]
fn cme_drop_copy() {
    script::run(&Rules {
        example: "cme",
        begin_string: "FIX.4.2",
        comp_id: "CME",
        tls: None,
        required_header: "50|57=G|142|369|",
        required_logon: "141=N|1603|1604|1605|",
        heartbeats: 30..=60,
        authenticate: credentials::cme,
        header: "50=G|57=OPERATOR|143={142}|369={34}|",
        logon_reply: "108={108}|141={141}|1603={1603}|1604={1604}|1605={1605}|",
        numbering: Numbering::Scheduled,
        recovery: Recovery::ResendRequest(Some(2500)),
        hours: Some(Hours {
            closes: "2027-07-09T22:00Z",
            opens: "2027-07-11T21:00Z",
            next_period: "2027-07-19T14:00Z",
        }),
        report: "35=8|34=812|49=CME|52={now}|56=XYZ456N|11={id}|14=1|17=70:M:1|20=0|31=5000|32=1|37=70|39=2|54=1|\
                 55=ES|107=ESU7|150=2|151=0|",
        reject: "35=3|45={seq}|58=Drop Copy takes no orders|",
        is_drop_copy: true,
        ..PLAIN
    });
}

#[test]
fn coinbase_exchange() {
    script::run(&Rules {
        example: "coinbase-exchange",
        begin_string: "FIXT.1.1",
        comp_id: "Coinbase",
        required_logon: "141|1137=9|",
        heartbeats: 1..=30,
        authenticate: credentials::coinbase_exchange,
        logon_reply: "98=0|108={108}|141={141}|1137=9|",
        recovery: Recovery::None,
        order: "35=D|11={id}|55=BTC-USD|54=1|38=0.01|40=2|44=80000|59=1|",
        report: "35=8|11={id}|14=0.01|17=e1|31=80000|32=0.01|37=o1|39=2|54=1|55=BTC-USD|60={now}|150=F|151=0|1003=91|\
                 1057=Y|136=1|137=0.004|138=USD|139=4|891=2|",
        reject: "35=j|45={seq}|372=D|379={id}|380=2|58=Unknown product|",
        ..PLAIN
    });
}

#[test]
fn coinbase_international() {
    script::run(&Rules {
        example: "coinbase-international",
        begin_string: "FIXT.1.1",
        comp_id: "CBINTLOE",
        required_logon: "1137=9|",
        authenticate: credentials::coinbase_international,
        header: "50=TEST|369={34}|",
        logon_reply: "98=0|108={108}|141={141}|1137=9|",
        time_digits: 6,
        recovery: Recovery::None,
        order: "35=D|11={id}|55=BTC-PERP|54=1|38=1|40=2|44=80000|59=1|60={now}|",
        report: "35=8|11={id}|880=42|17=43|20=0|37=o-1-0|453=1|448=portfolio|452=24|150=2|39=2|55=BTC-PERP|54=1|32=1|\
                 31=80000|151=0|14=1|6=80000|60={now}|851=1|136=1|137=0|138=USDC|139=4|8000=Q|",
        reject: "35=3|45={seq}|371=52|372=D|373=10|58=SendingTime accuracy problem|",
        ..PLAIN
    });
}

#[test]
fn coinbase_prime() {
    script::run(&Rules {
        example: "coinbase-prime",
        begin_string: "FIX.4.2",
        comp_id: "COIN",
        required_logon: "",
        authenticate: credentials::coinbase_prime,
        numbering: Numbering::ScheduledOrFlagged,
        hours: Some(Hours {
            closes: "2027-07-07T21:00Z",
            opens: "2027-07-07T21:05Z",
            next_period: "2027-07-09T14:00Z",
        }),
        order: "35=D|1=portfolio|11={id}|38=0.01|40=2|44=80000|54=1|55=BTC-USD|59=1|847=L|",
        report: "35=8|1=portfolio|6=80000|11={id}|12=0.8|14=0.01|17=e1|31=80000|32=0.01|37=o1|39=2|54=1|55=BTC-USD|\
                 150=2|151=0|8002=800|",
        reject: "35=8|1=portfolio|11={id}|17=e2|37=o2|39=8|54=1|55=BTC-USD|58=Insufficient funds|103=99|150=8|",
        ..PLAIN
    });
}

#[test]
fn ctrader() {
    script::run(&Rules {
        example: "ctrader",
        comp_id: "cServer",
        required_header: "57=TRADE|",
        authenticate: credentials::ctrader,
        header: "50=Trade|57={50}|",
        order: "35=D|11={id}|55=1|54=1|60={now}|40=1|38=10000|",
        report: "35=8|6=1.1|11={id}|14=10000|37=101|38=10000|39=2|40=1|54=1|55=1|59=3|60={now}|150=F|151=0|721=101|",
        reject: "35=j|58=TRADING_BAD_VOLUME|379={id}|380=0|",
        ..PLAIN
    });
}

#[test]
fn deribit() {
    script::run(&Rules {
        example: "deribit",
        comp_id: "DERIBITSERVER",
        required_logon: "",
        authenticate: credentials::deribit,
        logon_reply: "108={108}|95={95}|96={96}|553={553}|554={554}|9001=N|",
        order: "35=D|11={id}|54=1|38=10|44=80000|55=BTC-PERPETUAL|40=2|100010=label|",
        report: "35=8|37=283|11=283|41={id}|150=I|39=2|54=1|60={now}|151=0|14=10|38=10|40=2|44=80000|103=0|58=success|\
                 207=DERIBITSERVER|55=BTC-PERPETUAL|854=1|231=10.0000|6=80000|210=10|100010=label|",
        reject: "35=8|11={id}|41={id}|150=I|39=8|103=99|58=not_enough_funds|",
        ..PLAIN
    });
}

#[test]
fn fxcm() {
    script::run(&Rules {
        example: "fxcm",
        comp_id: "FXCM",
        required_header: "57|",
        header: "50={57}|",
        hours: Some(Hours {
            closes: "2027-07-09T20:55Z",
            opens: "2027-07-11T21:00Z",
            next_period: "2027-07-19T14:00Z",
        }),
        order: "35=D|1=01234567|11={id}|38=10|40=1|54=1|55=SPX500|59=1|60={now}|",
        report: "35=8|1=01234567|6=5000|11={id}|14=10|17=82|31=5000|32=10|37=22|39=2|54=1|55=SPX500|58=Executed|150=F|\
                 151=0|336=FXCM|625=SYSTEM|9000=1010|9051=F|453=1|448=FXCM ID|447=D|452=3|802=2|523=1234567|803=10|523=32|\
                 803=26|",
        reject: "35=8|11={id}|17=0|37=NONE|39=8|54=1|55=SPX500|58=No Account specified|150=8|9051=R|",
        ..PLAIN
    });
}

#[test]
fn kraken() {
    script::run(&Rules {
        example: "kraken",
        comp_id: "KRAKEN-TRD",
        tls: Some(&TLS13),
        required_logon: "",
        authenticate: credentials::kraken,
        numbering: Numbering::ScheduledOrFlagged,
        hours: Some(Hours {
            closes: "2027-07-07T22:00Z",
            opens: "2027-07-07T22:00:30Z",
            next_period: "2027-07-09T14:00Z",
        }),
        order: "35=D|11={id}|55=BTC/USD|54=1|40=2|44=80000|38=0.001|59=1|60={now}|",
        report: "35=8|6=80000|11={id}|14=0.001|17=E1:T1|31=80000|32=0.001|37=OAAAAA-BBBBB-CCCCCC|38=0.001|39=2|54=1|\
                 55=BTC/USD|60={now}|150=F|151=0|381=80|1003=TAAAAA|5050=1|",
        reject: "35=j|45={seq}|58=EOrder:Insufficient funds|372=D|379={id}|380=0|",
        ..PLAIN
    });
}

#[test]
fn lmax() {
    script::run(&Rules {
        example: "lmax",
        comp_id: "LMXBD",
        authenticate: credentials::lmax,
        order: "35=D|11={id}|48=4001|22=8|54=1|60={now}|38=10|40=1|59=3|",
        report: "35=8|1=56|11={id}|48=4001|22=8|54=1|37=AAIm|59=3|40=1|60={now}|6=1.1|17=IcjS|527=1|39=2|150=F|14=10|\
                 151=0|38=10|32=10|31=1.1|",
        reject: "35=8|11={id}|48=4001|22=8|37=0|17=IcjT|39=8|150=8|103=0|58=EXPOSURE_CHECK_FAILURE|",
        ..PLAIN
    });
}

#[test]
fn lme() {
    script::run(&Rules {
        example: "lme",
        begin_string: "FIXT.1.1",
        tls: None,
        required_logon: "789|1137=9|1400=101|",
        authenticate: credentials::lme,
        logon_reply: "98=0|108={108}|1409=0|1137=9|",
        time_digits: 6,
        numbering: Numbering::Scheduled,
        recovery: Recovery::NextExpected,
        hours: Some(Hours {
            closes: "2027-07-07T23:00Z",
            opens: "2027-07-07T23:00Z",
            next_period: "2027-07-09T14:00Z",
        }),
        reject: "35=j|45={seq}|372=D|379={id}|380=2|58=Unknown security|",
        ..PLAIN
    });
}

#[test]
fn scaletrade() {
    script::run(&Rules { example: "scaletrade", tls: None, time_digits: 0, ..PLAIN });
}
