//! The stored code in a schema: its sources, and where the server takes them to start.

use fbaudit::firebird::catalog::read;
use fbaudit::firebird::client::Error;
use fbaudit::model::code::{CodeKind, CodeName};
use fbaudit::model::engine::Dialect;

use crate::fixture::{Server, commit_each};

const FAULT: &str = "exception boom;";

#[tokio::test]
async fn a_place_in_a_source_is_the_one_in_the_servers_errors() {
    let long = format!(
        "create procedure p7 as begin /* {} */\n exception boom; end",
        "x".repeat(40_000)
    );
    #[rustfmt::skip]
    let rows = [
        (CodeKind::Procedure, "P1", "create procedure p1 as begin exception boom; end", "execute procedure p1"),
        (CodeKind::Procedure, "P2", "create procedure p2 (\n a int = 1,\n b int = 2)\nas\n\n  begin\n    exception boom;\nend", "execute procedure p2"),
        (CodeKind::Procedure, "P3", "create procedure p3\nas declare n int; begin exception boom; end", "execute procedure p3"),
        (CodeKind::Procedure, "P4", "create procedure p4\r\nas\r\n-- begin\r\n/* declare */ declare n int;\r\nbegin /* ä */ exception boom; end", "execute procedure p4"),
        (CodeKind::Procedure, "P5", "create procedure p5\nas\ndeclare procedure s as\nbegin end\ndeclare n int;\nbegin\n exception boom; end", "execute procedure p5"),
        (CodeKind::Procedure, "P6", "create procedure p6\nas\ndeclare c cursor for (select 1 k from t);\nbegin\n exception boom; end", "execute procedure p6"),
        (CodeKind::Procedure, "P7", &long, "execute procedure p7"),
        (CodeKind::Function, "F", "create function f\nreturns int as begin exception boom; end", "select f() from rdb$database"),
        (CodeKind::Trigger, "G", "create trigger g for t\nbefore insert as\ndeclare n int;\nbegin\n  exception boom;\nend", "insert into t values (1)"),
        (CodeKind::Package, "K", "create package body k\nas\nbegin\nprocedure a as\nbegin end\nprocedure b as begin exception boom; end\nend", "execute procedure k.b"),
    ];
    let setup = [
        "create exception boom 'boom'",
        "create table t (a int)",
        "create package k as begin procedure b; end",
    ];
    for server in Server::both() {
        let mut client = server.create("code", Dialect::THREE, &setup).await;
        commit_each(&mut client, &rows.map(|row| row.2)).await;
        let schema = read::schema(&mut client).await.unwrap();
        let mut wrong = Vec::new();
        for (kind, name, ddl, call) in rows {
            let code = &schema.code[&CodeName::new(kind, name)];
            let source = code.source.as_deref().unwrap();
            assert!(ddl.ends_with(source), "{name}");
            let at = code.start.after(&source[..source.find(FAULT).unwrap()]);
            client.begin_writing().await.unwrap();
            let Err(Error::Refused(failure)) = client.query(call, |_| {}).await else {
                panic!("{name} did not fail");
            };
            let place = format!("line: {}, col: {}", at.line, at.column);
            if !failure.arguments.iter().any(|it| it.ends_with(&place)) {
                wrong.push(format!("{name}: {place} is not in {:?}", failure.arguments));
            }
        }
        assert!(wrong.is_empty(), "{:?}: {wrong:#?}", server.version);

        let bounded = read::schema_within(&mut client, 10_000).await.unwrap();
        let long = CodeName::new(CodeKind::Procedure, "P7");
        assert!(bounded.unread_code.iter().eq([&long]));
        assert_eq!(bounded.code[&long].source, None);
    }
}
