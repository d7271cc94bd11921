//! The SQL analysis, against what real servers make of the same text.

mod corpus;
mod employee;
mod literals;
mod script;
mod types;

use fbaudit::model::engine::{Dialect, Engine};

use crate::fixture::Server;

fn engine(server: &Server, client: Dialect, database: Dialect) -> Engine {
    Engine {
        version: server.version,
        client_dialect: client,
        database_dialect: Some(database),
    }
}
