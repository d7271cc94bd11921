//! Files as people save them, and as an earlier release read them.

use super::*;

#[test]
fn files_from_windows_editors_read_the_same() {
    let text = "Upstream = 'db/3055'\r\n[[LOGIN]]\r\nuser = 'app'\r\npassword = 'pä€'\r\n";
    let plain = read(text).unwrap();
    assert_eq!(*plain.logins[0].password, "pä€");
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        assert_eq!(read(&text).unwrap(), plain);
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
            assert_eq!(read(bytes).unwrap(), plain);
        }
    }
    assert_eq!(read(b"# gr\xfc\xdf\nthreads = 2").unwrap().threads, 2);
    let refusal = read(b"[[login]]\npassword = 'gr\xfc\xdf'").unwrap_err();
    assert!(refusal.ends_with("line 2 is not UTF-8; save it as UTF-8"));
}

#[test]
fn line_ends_and_leftover_marks_make_no_difference() {
    let plain = read("threads = 2\nlog.keep = 3").unwrap();
    for saved in [
        "threads = 2\rlog.keep = 3\r",
        "threads = 2\r\r\nlog.keep = 3\r\n\u{1a}",
        "\u{feff}\u{feff}threads = 2\n\u{feff}log.keep = 3",
    ] {
        assert_eq!(read(saved).unwrap(), plain, "{saved:?}");
    }
    let after_a_comment = read(b"# Mac\r[log]\rpath = 'gr\xfc\xdf'").unwrap_err();
    assert!(after_a_comment.ends_with("line 3 is not UTF-8; save it as UTF-8"));
    let wide = read(b"\xff\xfe\0\0#\0\0\0").unwrap_err();
    assert!(wide.ends_with("it is UTF-32; save it as UTF-8"));
}

#[test]
fn a_password_file_gives_its_one_line_or_names_its_fault() {
    let password = |saved: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, saved).unwrap();
        let login = format!(
            "[[login]]\nuser = 'a'\npassword_file = '{}'",
            file.path().display()
        );
        read(login).map(|settings| settings.logins[0].password.to_string())
    };
    let wide: Vec<u8> = "\u{feff}#pä \r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        "#pä ".as_bytes(),
        "#pä \r".as_bytes(),
        "#pä \n  \n\u{1a}".as_bytes(),
        &wide,
    ] {
        assert_eq!(password(saved).unwrap(), "#pä ");
    }
    assert!(password(b"#p\xe4").unwrap_err().contains("is not UTF-8"));
    assert!(password(b"one\ntwo").unwrap_err().contains("several lines"));
}

#[test]
fn a_backslash_in_a_path_or_a_name_is_never_read_as_another_character() {
    for (section, line) in [
        ("", r#"log = "C:\temp""#),
        ("[log]", r#"path = "C:\x64\\audit.jsonl""#),
        ("[log]", r#"PATH = """D:\\logs\new""""#),
        ("[[login]]", r#"databases = ["shop", "D:\base\new.fdb"]"#),
        ("[[login]]", r#"databases = "D:\firebird""#),
        ("[[login]]", r#"password_file = "C:\etc""#),
        ("[catalog]", r#"password_file = "C:\run""#),
        ("[[ignore]]", r#"user = "CORP\bob""#),
        ("", r#"login = [{ user = "CORP\tom", password = "p" }]"#),
    ] {
        let error = read(format!("{section}\n{line}")).unwrap_err();
        assert!(error.starts_with("f.toml:2: "), "{error}");
        let cure = "stands for another character; put text with a backslash in 'single quotes'";
        assert!(error.ends_with(cure), "{error}");
    }
}

#[test]
fn a_file_of_the_first_release_opens_whole() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/settings.toml");
    let variables = [
        ("FBAUDIT_CONFIG", path),
        ("BATCH_PASSWORD", "from a variable"),
    ];
    let variables = Variables::new(variables.map(|(name, value)| (name.into(), value.into())));
    let login = |user: &str, password: &str, databases: &[&str]| Login {
        user: user.into(),
        password: password.to_owned().into(),
        databases: databases.iter().map(|&name| name.into()).collect(),
    };
    let seconds = Duration::from_secs;
    let meant = Settings {
        listen: "0.0.0.0:4051".parse().unwrap(),
        upstream: "db.example:4050".parse().unwrap(),
        http: "[::1]:9400".parse().ok(),
        trusted_proxies: ["10.0.0.5/32", "fd00::/64"]
            .map(|net| net.parse().unwrap())
            .into(),
        drain: Duration::from_millis(7500),
        threads: 3,
        logins: vec![
            login(
                "APP",
                "tab\there",
                &["shop", r"D:\base\new.fdb", r"E:\base\new.fdb"],
            ),
            login("Reports", "from a file", &[]),
            login("BATCH", "from a variable", &[]),
        ],
        log: Log {
            path: "/var/log/fbaudit/größe.jsonl".into(),
            mode: 0o640,
            rotate_bytes: 1_000_000,
            keep: 3,
            all_values: true,
            redact: true,
            open: seconds(30),
            peak: seconds(600),
        },
        catalog: Catalog {
            enabled: false,
            login: Some(login("AUDITOR", "from a file", &[])),
            wait: seconds(1),
            refresh: seconds(120),
            generator: seconds(20),
        },
        encryption: Encryption {
            legacy_login: false,
            require: true,
            downgrade: true,
            refuse_unaudited: true,
            plugins: vec![Plugin::Srp512, Plugin::Srp],
            ciphers: vec![Cipher::ChaCha],
        },
        events: Events {
            port: 4052,
            advertise_address: Some([203, 0, 113, 7].into()),
            advertise_port: Some(5052),
        },
        limits: Limits {
            connections: 100,
            login: seconds(10),
            packet_bytes: 2048,
            sql_bytes: 1024,
            statements: 50,
            backlog_bytes: 4096,
            protocol: 17,
        },
        rules: Rules {
            off: vec![Rule::RoundedExpression, Rule::LossyRead],
        },
        ignore: vec![Ignore {
            rule: Some(Rule::NearOverflow),
            table: Some("SESSIONS".into()),
            column: Some("TOKEN".into()),
            user: Some("REPORTS".into()),
            statement: Some(0x9c1f_03aa),
        }],
        ..Settings::default()
    };
    assert_eq!(
        Settings::gather(&Flags::default(), &variables).unwrap(),
        meant
    );
}
