//! Any packet of the login, and whatever is in it as a public key, challenge, proof or keys list.
#![no_main]

use std::sync::LazyLock;

use fbaudit::firebird::login::downstream::choose_plugin;
use fbaudit::firebird::login::srp::{Credential, Prover, Verifier};
use fbaudit::firebird::transport::Keystream;
use fbaudit::firebird::wire::handshake::{Connect, Key, Step};
use fbaudit::firebird::wire::{Reader, op};
use fbaudit::settings::{Cipher, Plugin, user_name};

static SIDES: LazyLock<(Credential, Prover, Verifier)> = LazyLock::new(|| {
    let credential = Credential::new("APP", "unknown to the fuzzer");
    let verifier = Verifier::new(&credential).unwrap();
    (credential, Prover::new().unwrap(), verifier)
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (credential, prover, verifier) = &*SIDES;
    let mut reader = Reader::new(data);
    if let Ok(mut connect) = reader
        .expect(op::CONNECT)
        .and_then(|()| Connect::read(&mut reader))
    {
        connect.keep_decodable(20);
        let login = connect.login().map(|typed| user_name(&typed));
        let forwarded = connect
            .with_plugins(&["Srp256"], &prover.public_key())
            .packet();
        let upstream = Connect::read(&mut Reader::new(&forwarded[4..])).unwrap();
        assert_eq!(upstream.login().map(|typed| user_name(&typed)), login);
        assert_eq!(upstream.crypt_level(), connect.crypt_level());
        assert_eq!(upstream.plugin_data(), prover.public_key());
        let expected = choose_plugin(&connect, &Plugin::ALL)
            .and_then(|plugin| verifier.expect(credential, plugin, &connect.plugin_data()));
        let proof = &data[reader.position()..];
        assert!(
            expected
                .and_then(|expected| expected.check(proof))
                .is_none()
        );
    }
    match Step::read(&mut Reader::new(data), 17) {
        Ok(Step::Accept(_, turn) | Step::CondAccept(_, turn) | Step::ContAuth(turn)) => {
            drop(prover.answer(credential, Plugin::Srp, &turn.data))
        }
        Ok(Step::Response { data, failure, .. }) => {
            drop(failure.map(|failure| failure.to_string()));
            for key in Key::read_list(&data) {
                let keystream = Cipher::from_name(&key.cipher)
                    .and_then(|cipher| Keystream::new(cipher, &[7; 20], &key.iv));
                drop(keystream.map(|mut keystream| keystream.apply(&mut [0; 200])));
            }
        }
        _ => {}
    }
});
