mod saved;

use std::fs;

use super::*;

fn load(
    file: impl AsRef<[u8]>,
    variables: &[(&str, &str)],
    flags: Flags,
) -> Result<Settings, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("f.toml");
    fs::write(&path, file).unwrap();
    fs::write(folder.path().join("secret"), "\u{feff}from a file \r\n").unwrap();
    let variables = variables
        .iter()
        .map(|&(name, value)| (name.into(), value.into()));
    let flags = Flags {
        config: Some(path),
        ..flags
    };
    let prefix = format!("{}/", folder.path().display());
    Settings::gather(&flags, &Variables::new(variables))
        .map_err(|error| error.to_string().replace(&prefix, ""))
}

fn read(file: impl AsRef<[u8]>) -> Result<Settings, String> {
    load(file, &[], Flags::default())
}

#[test]
fn the_sample_file_holds_the_defaults_and_names_every_key_as_the_manual_does() {
    let sample = include_str!("../../config/fbaudit.toml");
    let manual = include_str!("../../docs/settings.md");
    assert_eq!(read(sample).unwrap(), Settings::default());
    for key in keys::names() {
        let last = key.rsplit('.').next().unwrap();
        assert!(sample.contains(&format!("{last} = ")), "{key}");
        assert!(
            manual.contains(&format!("`{last}`")) || manual.contains(&format!("\n{last} = ")),
            "{key}"
        );
    }
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let file = "listen = 1\nupstream = 'file'\nhttp = 3\n[log]\npath = 'file'\nkeep = 2";
    let variables = [
        ("FBAUDIT_LISTEN", "11"),
        ("FBAUDIT_UPSTREAM", "variable"),
        ("FBAUDIT_HTTP", ""),
        ("FBAUDIT_LOG", "variable.jsonl\r"),
        ("FBAUDIT_LOG_REDACT", "Yes"),
        ("FBAUDIT_LOG_OPEN_SECONDS", "0.25"),
        ("FBAUDIT_RULES_OFF", "Lossy_Read, near-overflow"),
        ("FBAUDIT_ENCRYPTION_CIPHERS", r#"["arc4"]"#),
        ("FBAUDIT_PORT", "tcp://10.0.0.1:3051"),
    ];
    let flags = Flags {
        listen: Some("0.0.0.0".into()),
        ..Flags::default()
    };
    let settings = load(file, &variables, flags).unwrap();
    assert_eq!(settings.listen.to_string(), "0.0.0.0:3051");
    assert_eq!(settings.upstream.to_string(), "variable:3050");
    assert_eq!(settings.http, Some(Address::loopback(3)));
    assert_eq!(settings.log.path, PathBuf::from("variable.jsonl"));
    assert_eq!((settings.log.keep, settings.log.redact), (2, true));
    assert_eq!(settings.log.open, Duration::from_millis(250));
    assert_eq!(settings.rules.off, [Rule::LossyRead, Rule::NearOverflow]);
    assert_eq!(settings.encryption.ciphers, [Cipher::Arc4]);
}

#[test]
fn addresses_are_read_in_every_spelling() {
    for (typed, meant) in [
        ("db", "db:3050"),
        (" db:3055 ", "db:3055"),
        ("db.example/3055", "db.example:3055"),
        ("db/gds_db", "db:3050"),
        ("inet://db:3055/", "db:3055"),
        ("3055", "127.0.0.1:3055"),
        ("::1", "[::1]:3050"),
        ("::1/3055", "[::1]:3055"),
        ("[::1]", "[::1]:3050"),
        ("[::1]:3055", "[::1]:3055"),
        ("[fe80::1%eth0]/3055", "[fe80::1%eth0]:3055"),
    ] {
        assert_eq!(typed.parse::<Address>().unwrap().to_string(), meant);
    }
    for typed in [
        "",
        ":1",
        "db:",
        "db:70000",
        "70000",
        "db/3050:shop",
        "db:/a.fdb",
        "[::1",
        "a b",
    ] {
        assert!(typed.parse::<Address>().is_err(), "{typed}");
    }
}

#[test]
fn a_mistake_gets_its_line_and_the_cure() {
    for (file, line, cure) in [
        ("\nupstraem = 'db'", 2, "the nearest is `upstream`"),
        ("[logs]\nkeep = 1", 1, "the nearest is `log`"),
        (
            "[log]\n\nredcat = true",
            3,
            "in [log]; the nearest is `redact`",
        ),
        ("[log]\nlisten = 1", 2, "move it above the first section"),
        ("redact = true", 1, "move it to [log]"),
        ("[[login]]\nusr = 'a'", 2, "the nearest is `user`"),
        (
            "[rules]\noff = ['lossy-raed']",
            2,
            "the nearest is `lossy-read`",
        ),
        (
            "[[ignore]]\nrule = 'near-overflw'",
            2,
            "the nearest is `near-overflow`",
        ),
        ("\n[[ignore]]", 2, "would hide every finding"),
        ("[limits]\nprotocol = 9", 2, "from 10 to 20, not `9`"),
        ("[log]\npeak_seconds = 0", 2, "not `0`"),
        ("drain_seconds = nan", 1, "not `nan`"),
        ("[log]\nmode = '0900'", 2, "not `0900`"),
        (
            "[encryption]\nciphers = []",
            2,
            "at least one of ChaCha64, ChaCha, Arc4",
        ),
        ("threads = 1\nTHREADS = 2", 2, "is given twice"),
        ("threads\u{a0}= 1", 1, "no-break space as a plain one"),
        ("```toml\nthreads = 1", 1, "the lines of backticks"),
        (
            "[log]\nredact = True # yes",
            2,
            "true and false in small letters",
        ),
        ("upstream = db", 1, "text needs \"quotes\""),
        ("[log]\npath = \"C:\\logs\"", 2, "'single quotes'"),
        (
            "\n[[login]]\nuser = 'a'",
            3,
            "for A; set `password` or `password_file`",
        ),
        (
            "[[login]]\npassword_file = 'none'\nuser = 'a'",
            2,
            "that fbaudit's user may read",
        ),
        (
            "[[login]]\nuser = 'a'\npassword_env = 'A'",
            3,
            "set it where fbaudit runs",
        ),
        (
            "[rules]\noff = [\n'lossy-read',\n'scale-chnage',\n]",
            4,
            "the nearest is `scale-change`",
        ),
        (
            "[[ignore]]\nfingerprint = '9c1f03aa'",
            2,
            "the nearest is `statement`",
        ),
        ("[[ignore]]\nfield = 'a'", 2, "the nearest is `column`"),
        ("table = 'a'", 1, "move it to [[ignore]]"),
        ("databases = ['a']", 1, "move it to [[login]]"),
        ("password_env = 'A'", 1, "move it to [[login]]"),
        ("[rule]\noff = []", 1, "the nearest is `rules`"),
    ] {
        let error = read(file).unwrap_err();
        assert!(error.starts_with(&format!("f.toml:{line}: ")), "{error}");
        assert!(error.ends_with(cure), "{error}");
    }
    for (name, meant) in [
        ("FBAUDIT_UPSTRAEM", "FBAUDIT_UPSTREAM"),
        ("FBAUDIT_REDACT", "FBAUDIT_LOG_REDACT"),
        ("ISC_USER", "set ISC_PASSWORD or ISC_PASSWORD_FILE"),
        ("FBAUDIT_CATALOG_PASSWORD", "set FBAUDIT_CATALOG_USER"),
    ] {
        let error = load("", &[(name, "1")], Flags::default()).unwrap_err();
        assert!(error.starts_with(name) && error.ends_with(meant), "{error}");
    }
}

#[test]
fn no_error_and_no_debug_output_shows_a_password() {
    for line in [
        "password = 735799",
        "password = x735799",
        "password = \"735799",
        "password = \"\\q735799\"",
        "password = ['735799']",
        "pasword = '735799'",
        "password_env = '735799'",
        "password_file = '735799'",
        "password = '735799'\npassword_env = 'A'",
        "databases = ['Database=shop;Password=735799']",
    ] {
        let error = read(format!("[[login]]\nuser = 'a'\n{line}")).unwrap_err();
        assert!(!error.contains("735799"), "{error}");
    }
    for typed in [
        "a:735799@db",
        "DataSource=db;User=a;Password=735799",
        "jdbc:firebird://db:3050/shop?user=a&password=735799",
    ] {
        let error = read(format!("upstream = '{typed}'")).unwrap_err();
        assert!(!error.contains("735799"), "{error}");
    }
    let settings = read("[catalog]\nuser = 'a'\npassword = '735799'").unwrap();
    assert!(!format!("{settings:?}").contains("735799"));
}

#[test]
fn the_most_specific_login_is_chosen() {
    let file = "login = [
        { user = 'other', password_env = 'OTHER' },
        { user = 'app', password = 'overruled' },
        { user = 'App', password_file = 'secret', databases = ['shop'] },
    ]";
    let variables = [("OTHER", "o"), ("ISC_USER", "app"), ("ISC_PASSWORD", "isc")];
    let settings = load(file, &variables, Flags::default()).unwrap();
    let password = |user, database| {
        settings
            .login_for(user, database)
            .map(|l| l.password.as_str())
    };
    assert_eq!(password("APP", "SHOP"), Some("from a file "));
    assert_eq!(password("APP", "crm"), Some("isc"));
    assert_eq!(password("app", "crm"), None);
    let tried: Vec<_> = settings
        .catalog_logins("OTHER", "crm")
        .map(|l| &l.user)
        .collect();
    assert_eq!(tried, ["OTHER", "APP"]);

    let file = "[catalog]\nuser = 'auditor'\npassword = 'old'";
    let variables = [
        variables[1],
        variables[2],
        ("FBAUDIT_CATALOG_PASSWORD", "new"),
    ];
    let settings = load(file, &variables, Flags::default()).unwrap();
    let tried: Vec<_> = settings
        .catalog_logins("APP", "crm")
        .map(|l| &*l.password)
        .collect();
    assert_eq!(tried, ["new"]);
}

#[test]
fn user_names_are_normalised_as_firebird_does() {
    for (typed, name) in [
        ("sysdba", "SYSDBA"),
        ("a_1$", "A_1$"),
        ("\"Mixed\"", "Mixed"),
        ("\"a\"\"b\"", "a\"b"),
        ("'app'", "APP"),
        ("'a.b'", "a.b"),
        ("a.b", "a.b"),
        ("1a", "1a"),
        ("jürgen", "jürgen"),
        ("\"", "\""),
    ] {
        assert_eq!(user_name(typed), name);
    }
}

#[test]
fn an_ignore_needs_all_its_keys_to_match_in_any_case() {
    let settings = read(
        "rules.off = ['LOSSY-READ']
        ignore = [{ rule = 'near-overflow', table = 'größe' }, { user = 'app', statement = '9C1F03AA' }]",
    )
    .unwrap();
    assert!(settings.mutes(Rule::LossyRead, None, None, None, None));
    assert!(settings.mutes(Rule::NearOverflow, Some("GRÖSSE"), Some("A"), None, None));
    assert!(!settings.mutes(Rule::NearOverflow, None, None, None, None));
    assert!(!settings.mutes(Rule::ScaleChange, Some("größe"), None, Some("APP"), Some(1)));
    assert!(settings.mutes(
        Rule::ScaleChange,
        None,
        None,
        Some("APP"),
        Some(0x9c1f_03aa)
    ));
}

#[test]
fn only_listed_peers_are_trusted() {
    let settings = read("trusted_proxies = ['10.0.0.5', 'fd00::/64']").unwrap();
    let trusts = |peer: &str| settings.trusts(peer.parse().unwrap());
    assert!(trusts("10.0.0.5") && trusts("::ffff:10.0.0.5") && trusts("fd00::7"));
    assert!(!trusts("10.0.0.6") && !trusts("fd01::7"));
}

#[test]
fn a_mode_is_octal_however_it_is_written() {
    for typed in ["'0640'", "640", "0o640"] {
        assert_eq!(read(format!("log.mode = {typed}")).unwrap().log.mode, 0o640);
    }
}

#[test]
fn a_column_may_be_ignored_under_the_name_that_the_report_prints() {
    let settings = read("[[ignore]]\ncolumn = 'rates.r'").unwrap();
    let mutes = |table| settings.mutes(Rule::NearOverflow, Some(table), Some("R"), None, None);
    assert!(mutes("RATES") && !mutes("FEES"));
}

#[test]
fn a_port_at_the_top_is_not_taken_for_that_of_events() {
    assert!(
        read("port = 3051")
            .unwrap_err()
            .contains("`listen` or `upstream`")
    );
}
