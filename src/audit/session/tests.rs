//! A connection's requests and answers, played to the audit in memory and without a catalog.

use super::*;
use crate::firebird::wire::{Ending, Failure, Source, Sql};
use crate::model::engine::Dialect;
use crate::settings::Settings;

const TABLE: &str = "create table t (r numeric(4,3), mins integer, pay numeric(9,2))";
const ROUNDED: &str = "insert into t (r) values (7.2345)";

struct Connection(Session);

impl Connection {
    /// Attached, with the table made in a transaction of its own, and transaction 1 begun.
    fn new() -> Self {
        let mut settings = Settings::default();
        settings.catalog.enabled = false;
        let (_, settings) = tokio::sync::watch::channel(Arc::new(settings));
        let auditor = Arc::new(Auditor::new(settings, Arc::default(), Arc::default()));
        let link = Link {
            exposure: crate::audit::Exposure::Encrypted,
            protocol: 17,
            newest_offered: 17,
        };
        let mut connection = Self(Session::new(
            auditor,
            Address::loopback(0),
            Origin::default(),
            link,
        ));
        connection.done(Request::Attach(Arc::default()), 0);
        connection
            .begin(9, false)
            .run(9, TABLE)
            .end(9, Ending::Commit, false)
            .begin(1, false);
        connection
    }

    fn done(&mut self, request: Request, object: Handle) -> &mut Self {
        let data = Vec::new().into();
        self.0.exchange(&request, Answer::Done { object, data });
        self
    }

    fn begin(&mut self, transaction: Handle, auto_commit: bool) -> &mut Self {
        self.done(Request::Begin { auto_commit }, transaction)
    }

    fn run(&mut self, transaction: Handle, sql: &str) -> &mut Self {
        self.done(execution(transaction, sql), transaction)
    }

    fn end(&mut self, transaction: Handle, ending: Ending, retaining: bool) -> &mut Self {
        self.done(
            Request::End {
                transaction,
                ending,
                retaining,
            },
            0,
        )
    }

    /// Ends the connection, and gives what was logged.
    async fn logged(self) -> Vec<String> {
        let auditor = Arc::clone(&self.0.auditor);
        self.0.close(true).await;
        auditor.services.log.drain()
    }
}

fn execution(transaction: Handle, sql: &str) -> Request {
    let sql = Sql {
        text: sql.into(),
        dialect: Dialect::THREE,
    };
    Request::Execute {
        source: Source::Immediate(sql),
        transaction,
        input: None,
    }
}

#[tokio::test]
async fn each_write_has_the_outcome_of_its_own_transaction() {
    let mut connection = Connection::new();
    connection
        .begin(2, false)
        .run(1, ROUNDED)
        .run(2, ROUNDED)
        .run(2, ROUNDED);
    connection
        .end(1, Ending::Rollback, false)
        .end(2, Ending::Commit, false);
    let expected = [
        "rounded-on-write Some(Committed) 2",
        "rounded-on-write Some(RolledBack) 1",
    ];
    assert_eq!(connection.logged().await, expected);
}

#[tokio::test]
async fn a_savepoint_undoes_only_what_follows_it() {
    let mut connection = Connection::new();
    connection
        .run(1, ROUNDED)
        .run(1, "savepoint a")
        .run(1, ROUNDED)
        .run(1, ROUNDED);
    connection
        .run(1, "rollback to a")
        .end(1, Ending::Commit, false);
    let expected = [
        "rounded-on-write Some(Committed) 1",
        "rounded-on-write Some(RolledBack) 2",
    ];
    assert_eq!(connection.logged().await, expected);
}

#[tokio::test]
async fn what_is_open_when_the_connection_ends_is_rolled_back() {
    let mut connection = Connection::new();
    connection
        .run(1, ROUNDED)
        .end(1, Ending::Commit, true)
        .run(1, ROUNDED);
    connection.begin(2, true).run(2, ROUNDED);
    let expected = [
        "rounded-on-write Some(Committed) 2",
        "rounded-on-write Some(RolledBack) 1",
    ];
    assert_eq!(connection.logged().await, expected);
}

#[tokio::test]
async fn a_write_that_fails_or_is_not_answered_is_not_committed() {
    let mut connection = Connection::new();
    (connection.0).exchange(&execution(1, ROUNDED), Answer::Failed(Failure::new(1)));
    connection.end(1, Ending::Commit, true);
    connection
        .0
        .exchange(&execution(1, ROUNDED), Answer::Missing);
    let expected = [
        "rounded-on-write Some(Failed) 1",
        "rounded-on-write Some(Unknown) 1",
    ];
    assert_eq!(connection.logged().await, expected);
}

#[tokio::test]
async fn exchanges_queue_behind_an_evaluation_and_keep_their_order() {
    let mut connection = Connection::new();
    connection.run(1, "update t set pay = mins / 60.0 * pay");
    assert!(connection.0.backlog.is_some());
    connection
        .end(1, Ending::Rollback, true)
        .run(1, ROUNDED)
        .end(1, Ending::Commit, false);
    let logged = connection.logged().await;
    assert!(
        logged.contains(&"truncated-division Some(RolledBack) 1".to_owned()),
        "{logged:?}"
    );
    assert!(
        logged.contains(&"rounded-on-write Some(Committed) 1".to_owned()),
        "{logged:?}"
    );
}

#[tokio::test]
async fn a_detach_is_held_until_way_has_been_made_and_no_longer() {
    let mut connection = Connection::new();
    assert!(!connection.0.must_make_way());
    connection.0.leaves(false);
    assert!(connection.0.must_make_way());
    connection.0.make_way().await;
    assert!(!connection.0.must_make_way());
}
