//! Turns records into answers. Memory grows with the number of distinct columns and statements,
//! not with the length of the log.
//!
//! Records go into a [`Tally`], from files or from memory, in any order. [`Tally::finish`] makes
//! the [`Report`], and [`Report::print`] shows it.

mod baseline;
mod batch;
mod databases;
mod filter;
mod forecast;
mod groups;
mod history;
mod html;
mod input;
mod line;
mod model;
mod plot;
mod read;
mod source;
mod summary;
mod tally;
mod text;
mod totals;
mod words;

use std::io::{self, BufWriter, ErrorKind, Write};

pub use baseline::Baseline;
pub use filter::{Filter, moment};
pub use model::Report;
pub use read::{read_logs, read_records};
pub use tally::Tally;
pub use text::Layout;

use crate::model::text::printable_json;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
    Html,
}

impl Report {
    pub fn write(&self, format: Format, layout: Layout, out: &mut impl Write) -> io::Result<()> {
        match format {
            Format::Text => out.write_all(text::render(self, layout).as_bytes()),
            Format::Html => out.write_all(html::render(self).as_bytes()),
            Format::Json => writeln!(
                out,
                "{}",
                printable_json(serde_json::to_string_pretty(self)?)
            ),
        }
    }

    /// Writes to standard output. `all` keeps the text from shortening its lists.
    pub fn print(&self, format: Format, all: bool) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let written = self.write(format, Layout::of_stdout(all), &mut out);
        match written.and_then(|()| out.flush()) {
            // The reader, such as `head`, has all that it wants.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome,
        }
    }
}
