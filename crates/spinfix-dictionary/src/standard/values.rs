//! Values that the standard allows and `hotfix-dictionary` does not list.
//!
//! They affect only validation. A generated enum is exhaustive, so a new variant or type would break users'
//! code.

use std::ops::RangeInclusive;

use crate::format::{Format, Pattern};
use crate::spec::FieldSpec;
use crate::version::ApplVerId::{self, *};

/// Each entry is `tag: values;`. `1..3` means 1, 2 and 3, `100..` means every number from 100 up, and a name
/// in `<>` is a [`Pattern`]. Any other value is literal.
const VALUES: [(RangeInclusive<ApplVerId>, &str); 8] = [
    (Fix40..=Fix50Sp2, "22: 100..; 27: <quantity>;"),
    (Fix41..=Fix42, "156: <any>;"),
    (Fix42..=Fix43, "347: Shift_JIS;"),
    (
        Fix44..=Fix44,
        "347: SHIFT_JIS; 477: 1000..; 492: 1000..; 728: 4000..; 749: 4000..; 751: 4000..; 803: 4000..;
        847: 1000..; 946: 4000..;",
    ),
    (
        Fix50..=Fix50Sp2,
        "63: <tenor>; 102: 100..; 103: 100..; 276: f; 300: 100..; 373: 100..; 378: 100..; 477: 100..;
        492: 1000..; 495: 1000..; 507: 100..; 532: 100..; 567: 100..; 577: 4000..; 658: 100..; 660: 100..;
        723: 100..; 728: 100..; 749: 100..; 751: 100..; 774: 100..; 792: 100..; 796: 100..; 803: 4000..;
        847: 1000..; 865: 100..; 871: 100..; 875: 100..; 906: 100..; 946: 100..;",
    ),
    (
        Fix50Sp1..=Fix50Sp2,
        "326: 100..; 336: 100..; 340: 100..; 625: 100..; 828: 1000..; 829: 1000..; 1174: 100..; 1178: 100..;
        1368: 100..; 1376: 100..; 1385: 100..; 1386: 100..; 1409: 100..;",
    ),
    (
        Fix50Sp2..=Fix50Sp2,
        "88: 100..; 298: 100..; 327: 100..; 585: 100..; 1374: 100..; 1429: 100..; 1431: 100..; 1439: 100..;
        1470: 100..; 1471: 100..; 1473: 100..; 1477: 100..; 1478: 100..; 1502: 100..;",
    ),
    (Fix50Sp2..=Fix50Sp2, EXTENSION_PACK_VALUES),
];

const TRANSPORT_VALUES: &str = "347: <any>; 373: 18 100..; 1128: 10;";

/// What the extension packs add to the fields of SP2.
const EXTENSION_PACK_VALUES: &str = "
    13: 7 8; 18: u v w x y z; 22: N P Q R S T U V W X Y; 29: 5; 40: R S; 54: H; 59: A B C; 87: 8..14;
    88: 14..28; 103: 19..29; 104: 1..4 E F G H J K N U a b c d n; 127: G; 139: 15..36; 150: M N;
    167: BAB BDBSKT BNST CAP CFD CLCP CLLR CMDTYSWAP CN COLLBSKT CPIB CRLTNSWAP DIGITAL DIMSUMCORP
        DIMSUMSOV DR DVDNDSWAP DVPLDG EQBSKT EQFWD ETC ETF ETN EUMTN EUNCP EUSTLQN EUTD EXOTIC FLR FRA
        FUTSWAP FWD FWDFRTAGMT FWDSWAP FXBN FXDN FXNDS INDEX JCD LOANLEASE MCPIB MMF MN MRGNLOAN NCD NCP
        Other PRCORP PRTFLIOSWAP RCD RTRNSWAP SECDERIV SFP SOV SPOTFWD SPREADBET SWAPTION TDR TFRN TMB
        TRS VARSWAP VRDO XMISSION;
    201: 2 3; 209: 4; 216: 5 6;
    221: AONIA AONIA-R AUBSW BKBM BUBOR CD91D CDOR CIBOR CORRA DIRR-TN EIBOR EONIASWAP ESTR EURIBOR
        EURODOLLAR EUROSWISS FEDEFF FEDOPEN FixingRepoRate GCFREPO HIBOR IBR ISDAFIX JIBAR KLIBOR MIBOR
        MOSPRIM NIBOR NZONIA PHIREF PRIBOR REIBOR SAIBOR SARON SOFR SORA STIBOR TELBOR THBFIX TIBOR TIIE
        TLREF TONAR WIBOR;
    233: ADDTRM ALLGUARANTEES COMPSECFLLBCK INCURRCVY LOCLJRSDCTN MODEQTYDLVY MULTEXCHFLLBCK NOREFOBLIG
        ORIGAMT PAYOFF POOLEFFDT POOLINITFCTR REFPOLICY REFPX RELVJRSDCTN SECRDLIST SUBSTITUTION TRANCHE
        UNKREFOBLIG;
    269: b c d e g h i t; 277: 5 6 AU AW AX AY AZ BA BB BC BD BE; 297: 21..23; 300: 14..21; 303: 3; 326: 27;
    336: 7; 338: 4; 378: 12..20; 380: 8..10; 423: 12 20..25; 447: J K L M N O P Q R S T U;
    452: 86..107 109..127; 477: 999; 492: 16..20 999; 522: 14..22; 528: M; 529: G H I; 537: 4; 549: 5..9;
    573: 3; 574: 9..11; 577: 14; 581: 9..13; 582: 5; 625: 8..13; 626: 15..26; 658: 12..15; 660: 6;
    692: 12..25; 694: 9..12; 703: CFE DAS EXP GRS ITD NDAS NET REQ SECLN UNEX;
    707: 5YREN ENDV LNVL LSNV MGNLN MTD NCF NPV PV01 PVFEES SACPN SNPV SSNV UMTM UPFRNT VMTD VMTM;
    709: 7..16; 718: 4; 724: 7..10; 751: 5..7; 770: 8..34; 774: 3..19; 794: 15..19; 796: 3; 803: 34..87;
    819: 3 4; 826: 6; 828: 56..66; 829: 40..48 50..54; 836: 4; 851: 0 5..11; 856: 16..18; 865: 20..27;
    871: 30..41; 875: 3..8; 895: 8..10; 905: 4 5; 910: 5; 919: 4; 924: 5; 926: 9; 939: 2 4..11; 965: 3..11;
    996: BDFT CBM CDD CER CPD CRT Ccy DGE EnvAllwnc EnvCrd EnvOfst GGE GJ GT Gal_gb HDD IPNT L M MHR
        MW-M MW-a MW-d MW-h MW-min PRINC SqM SqcM Sqft Sqin SqkM SqmM Sqmi Sqyd a ac cL cM cwt day dt ft
        g ha in kHR kL kM kW-M kW-a kW-d kW-h kW-min kWh kg mL mM mi oz pc pt pt_gb qt qt_gb thm tnCO2
        yd;
    997: Q; 1002: 4; 1024: 3..8;
    1031: A B C CND CSH D DLO E F F0 F3 F6 F7 F8 F9 FA FB FC FD FH FI FJ FK FL FM FN FO FP FQ FR FS FT
        FW FX FY FZ Fb Fc Fd Fe G H IDX ISO J MPT MTL ND OPT SLR W X Y Z;
    1032: 2; 1033: B C CR EC FB SW TR; 1081: 5..9 A; 1094: 10; 1100: 5; 1115: A; 1123: 6..8; 1164: 4 5;
    1174: 9; 1178: 2 3; 1193: E; 1194: 99; 1209: 5; 1375: 2; 1385: 5 6; 1390: 3; 1409: 9 10;
    1430: A B C D H N O Q R V z; 1439: 5..9 99; 1446: 3; 1450: JR MZ SN; 1477: 3; 1482: 4..8 99;
    1484: 10..23; 1489: 4..8; 1035: <any>; 1395: <any>;";

/// Fields whose values may have a wider format than `hotfix-dictionary` gives them.
const FORMATS: [(RangeInclusive<ApplVerId>, u32, Format); 7] = [
    // LegSettlType may be a tenor.
    (Fix50..=Fix50Sp2, 587, Format::Text),
    // The extension packs widen these. ComplexEventStartDate and EndDate became dates without a time.
    (Fix50Sp2..=Fix50Sp2, 1009, Format::Decimal),
    (Fix50Sp2..=Fix50Sp2, 1299, Format::Text),
    (Fix50Sp2..=Fix50Sp2, 1308, Format::Words),
    (Fix50Sp2..=Fix50Sp2, 1317, Format::Text),
    (Fix50Sp2..=Fix50Sp2, 1492, Format::Text),
    (Fix50Sp2..=Fix50Sp2, 1493, Format::Text),
];

pub(super) fn add_to_application(fields: &mut [FieldSpec], version: ApplVerId) {
    for (_, table) in VALUES.iter().filter(|(versions, _)| versions.contains(&version)) {
        add(fields, table);
    }
    for (_, tag, format) in FORMATS.iter().filter(|(versions, ..)| versions.contains(&version)) {
        if let Some(field) = fields.iter_mut().find(|field| field.tag.0 == *tag) {
            field.also_valid.format = Some(*format);
        }
    }
}

pub(super) fn add_to_transport(fields: &mut [FieldSpec]) {
    add(fields, TRANSPORT_VALUES);
}

fn add(fields: &mut [FieldSpec], table: &str) {
    for (tag, words) in table.split(';').filter_map(|entry| entry.trim().split_once(':')) {
        let tag = tag.parse();
        let field = fields.iter_mut().find(|field| tag == Ok(field.tag.0));
        debug_assert!(field.is_some(), "{tag:?} is not in this dictionary");
        let Some(FieldSpec { also_valid, .. }) = field else { continue };
        for word in words.split_whitespace() {
            let range = word.split_once("..").map(|(first, last)| (first.parse(), last.parse::<u32>()));
            match (word, range) {
                ("<any>", _) => also_valid.pattern = Some(Pattern::Any),
                ("<quantity>", _) => also_valid.pattern = Some(Pattern::Quantity),
                ("<tenor>", _) => also_valid.pattern = Some(Pattern::Tenor),
                (_, Some((Ok(first), Ok(last)))) => {
                    also_valid.values.extend((first..=last).map(|number| number.to_string()));
                }
                (_, Some((Ok(first), _))) => also_valid.pattern = Some(Pattern::NumberFrom(first)),
                _ => also_valid.values.push(word.to_owned()),
            }
        }
    }
}
