//! `fbaudit scan`

mod script_file;

use std::path::PathBuf;
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use jiff::Timestamp;

use self::script_file::ScriptFile;
use super::Exit;
use crate::firebird::client::{self, Client, Target};
use crate::log::file::LogFile;
use crate::log::record::{Origin, Record};
use crate::log::render;
use crate::model::engine::Version;
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::report::{Baseline, Filter, Format, Tally, read_records};
use crate::scan::{Options, Outcome, Scan, Source, Statements};
use crate::settings::{Address, Flags, Login, Settings};

const BAR: &str = "{spinner} [{bar:30}] {pos}/{len} tables  {elapsed}  {wide_msg}";

#[derive(clap::Args)]
#[command(
    after_help = "The login comes from ISC_USER and ISC_PASSWORD, or from the settings file.\n\
    Exit status: 0, or 1 if --fail-on is met, or 2 on an error."
)]
pub struct Arguments {
    /// As for isql; a bare alias or path is looked for on the settings' upstream
    #[arg(value_name = "HOST/PORT:DATABASE")]
    source: String,
    /// The settings file, for logins, ignored findings and redaction [variable: FBAUDIT_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The server is Firebird 2.5: log in its way, which shows the network a usable password hash
    #[arg(long)]
    legacy_login: bool,
    /// Also append the findings and each column's extremes to this log, for `fbaudit report`
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Read the schema, stored code and generators, but no table's rows
    #[arg(long, visible_alias = "schema-only")]
    no_data: bool,
    /// Also price the statements in these logs of the proxy on the rows; a folder stands for its logs
    #[arg(long, value_name = "LOG")]
    statements: Vec<PathBuf>,
    /// Also say what will give another value, type or overflow on this Firebird: 3, 4 or 5
    #[arg(long, value_name = "VERSION", value_parser = target)]
    target: Option<Version>,
    /// Price each formula on at most this many rows
    #[arg(long, value_name = "N", default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1..1 << 62))]
    rows: u64,
    /// Write one isql script that fixes what can be fixed mechanically; fbaudit never runs it
    #[arg(long, value_name = "FILE", conflicts_with = "no_data")]
    fixes: Option<PathBuf>,
    /// Only these rules, in the report and in the script
    #[arg(long, value_delimiter = ',')]
    rule: Vec<Rule>,
    /// html is one page that works offline
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    /// Shorten no list in the text
    #[arg(long)]
    all: bool,
    /// Exit with 1 if a finding has this severity or worse
    #[arg(long, value_enum, value_name = "SEVERITY", ignore_case = true)]
    fail_on: Option<Severity>,
    /// Leave out the findings that this file accepts
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Exit {
    // Not parsed by clap, whose error would repeat a password typed into it.
    let mut source: Source = arguments.source.parse()?;
    let mut settings = Settings::load(&Flags {
        config: arguments.config.clone(),
        ..Flags::default()
    })?;
    let server = source
        .server
        .get_or_insert(settings.upstream.clone())
        .clone();
    // The setting speaks of the upstream, and of no other server.
    let legacy_login = &mut settings.encryption.legacy_login;
    *legacy_login = *legacy_login && server == settings.upstream || arguments.legacy_login;
    let logins: Vec<&Login> = settings.catalog_logins("", &source.database).collect();
    if logins.is_empty() {
        return Err(format!(
            "there is no login for {source}; set ISC_USER and ISC_PASSWORD, or name a settings file with --config"
        ).into());
    }
    // Whatever can be wrong with the files is found before a long scan, not after it.
    let baseline = arguments
        .baseline
        .as_deref()
        .map(Baseline::load)
        .transpose()?;
    let mut statements = Statements::default();
    read_records(&arguments.statements, |record| statements.add(record))?;
    let options = &settings.log;
    let open = |path| LogFile::open(path, options.mode, options.rotate_bytes, options.keep);
    let mut log = arguments.log.as_ref().map(open).transpose()?;

    let fixes = arguments
        .fixes
        .as_deref()
        .map(ScriptFile::open)
        .transpose()?;
    let filter = Filter {
        rules: arguments.rule.clone(),
        ..Filter::default()
    };
    let mut tally = Tally::new(filter, baseline.unwrap_or_default());
    let chosen = |record: &Record| tally.lists(record);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let scanned = runtime.block_on(scan(
        &server,
        &source.database,
        &logins,
        &settings,
        Options {
            with_data: !arguments.no_data,
            rows: arguments.rows,
            statements,
            target: arguments.target,
        },
        fixes.as_ref().map(|_| &chosen as _),
    ));
    let outcome = scanned.map_err(|problem| format!("cannot scan {source}: {problem}"))?;
    let rows = match arguments.no_data {
        true => "none (--no-data)".to_owned(),
        false => format!("{}, tables: {}", HumanCount(outcome.rows), outcome.tables),
    };
    eprintln!(
        "fbaudit: scanned {source}; rows: {rows}, pieces of stored code: {}",
        outcome.objects
    );

    let written = fixes
        .zip(outcome.script)
        .map(|(file, script)| file.write(&script))
        .transpose();
    let mut lines = Vec::new();
    for record in outcome.records {
        render::line(&record, &mut lines);
        tally.add(record);
    }
    let logged = log.as_mut().map(|log| log.append(&lines)).transpose();
    let report = tally.finish(Timestamp::now());
    let exit = super::report::conclude(&report, arguments.format, arguments.all, arguments.fail_on);
    logged?;
    written?;
    match outcome.cut_short {
        Some(error) => Err(format!("the scan of {source} was cut short: {error}").into()),
        None => exit,
    }
}

/// Takes `4`, `4.0` and `4.0.5` alike.
fn target(typed: &str) -> Result<Version, &'static str> {
    let major = typed
        .trim()
        .split('.')
        .next()
        .and_then(|it| it.parse().ok());
    let known = |version: &Version| (Version::V3..=Version::NEWEST).contains(version);
    major.map(Version).filter(known).ok_or("give 3, 4 or 5")
}

async fn scan(
    address: &Address,
    database: &str,
    logins: &[&Login],
    settings: &Settings,
    options: Options,
    fixes: Option<&dyn Fn(&Record) -> bool>,
) -> Result<Outcome, String> {
    let (client, login) = connect(address, database, logins, settings).await?;
    if client.fires_triggers {
        let user = &login.user;
        eprintln!(
            "fbaudit: {user} is neither the owner nor an administrator, so the database's ON CONNECT and transaction triggers will fire"
        );
    }
    let origin = Origin {
        upstream: Some(address.to_string()),
        database: Some(database.to_owned()),
        user: Some(login.user.clone()),
        application: Some("fbaudit scan".into()),
        ..Origin::default()
    };
    let style = ProgressStyle::with_template(BAR).map_err(|error| error.to_string())?;
    let progress = ProgressBar::new(0)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear);
    progress.enable_steady_tick(Duration::from_millis(200));
    let target = options.target;
    let scan = Scan::open(client, origin, settings, options, progress).await;
    let scan = scan.map_err(|error| match error {
        client::Error::Unsupported(what, cure) => format!("{what}. {cure}"),
        error => format!("its catalog is unreadable: {error}"),
    })?;
    let version = scan.version();
    if let Some(target) = target.filter(|&target| target <= version) {
        return Err(format!(
            "it is on {version} already, and --target {} is no upgrade",
            target.0
        ));
    } else if fixes.is_some() && version > Version::NEWEST {
        return Err(format!(
            "{version} is newer than fbaudit knows, so --fixes cannot be checked for it"
        ));
    }
    Ok(scan.run(fixes).await)
}

/// With the first login that the server lets in.
async fn connect<'a>(
    address: &Address,
    database: &str,
    logins: &[&'a Login],
    settings: &Settings,
) -> Result<(Client, &'a Login), String> {
    let (mut refusals, patience) = (Vec::new(), settings.limits.login);
    for &login in logins {
        // The first is the one that was asked for. The others are tried unasked.
        let may_fire = refusals.is_empty() || settings.may_fire_triggers(login, "", database);
        let target = Target {
            address,
            database,
            login,
            encryption: &settings.encryption,
        };
        match tokio::time::timeout(patience, Client::connect(target, may_fire)).await {
            Ok(Ok(client)) => return Ok((client, login)),
            Ok(Err(error)) if error.is_wrong_login() => {
                refusals.push(format!("as {}, {error}", login.user))
            }
            Ok(Err(error @ client::Error::OldServer)) => {
                return Err(format!("{error}; add --legacy-login"));
            }
            Ok(Err(error)) if error.may_lack_srp() => {
                return Err(format!(
                    "{error}; if the server has only Legacy_Auth, add --legacy-login"
                ));
            }
            Ok(Err(error)) => return Err(error.to_string()),
            Err(_) => return Err(format!("no answer within {} seconds", patience.as_secs())),
        }
    }
    Err(refusals.join("; "))
}
