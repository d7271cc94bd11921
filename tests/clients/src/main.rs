//! `rust-clients DRIVER HOST PORT DATABASE USER PASSWORD STATEMENT...`
//!
//! Runs each statement with 7.2345 for its `?`, prints the first column of any rows, and commits.

use std::error::Error;

use rsfbclient::prelude::{Execute, Queryable};

const RATE: f64 = 7.2345;

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let [
        driver,
        host,
        port,
        database,
        user,
        password,
        statements @ ..,
    ] = &words[..]
    else {
        return Err("too few arguments".into());
    };
    let server = format!("firebird://{user}:{password}@{host}:{port}");
    match driver.as_str() {
        "rsfbclient" => with_rsfbclient(&format!("{server}/{database}"), statements),
        "firebirust" => {
            with_firebirust(&(server + database), statements).map_err(|e| format!("{e:?}").into())
        }
        _ => Err("no such driver".into()),
    }
}

fn with_rsfbclient(url: &str, statements: &[String]) -> Outcome {
    let mut connection = rsfbclient::builder_pure_rust()
        .from_string(url)?
        .connect()?;
    for sql in statements {
        if sql.contains('?') {
            connection.execute(sql, (RATE,))?;
        } else {
            for (value,) in connection.query::<_, (f64,)>(sql, ())? {
                println!("{value}");
            }
        }
    }
    Ok(connection.close()?)
}

fn with_firebirust(url: &str, statements: &[String]) -> Result<(), firebirust::Error> {
    let mut connection = firebirust::Connection::connect_url(url)?;
    for sql in statements {
        if sql.contains('?') {
            connection.execute(sql, (RATE,))?;
        } else {
            for row in connection.prepare(sql)?.query(())? {
                println!("{}", row.get::<rust_decimal::Decimal>(0)?);
            }
        }
    }
    connection.commit()
}
