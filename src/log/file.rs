//! The file under the audit log. It holds whole lines only, whatever happens to the disk.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::platform;

/// Linux gives up on a chain of symbolic links at the same length.
const MAX_LINKS: usize = 40;

/// Blocks, so it belongs to a thread that relays nothing.
#[derive(Debug)]
pub struct LogFile {
    path: PathBuf,
    mode: u32,
    rotate_bytes: u64,
    keep: u32,
    sink: Sink,
    /// Keeps a rotation that fails at every batch to one warning.
    rotation_failed: bool,
}

#[derive(Debug)]
struct Sink {
    file: File,
    /// Where the file really is, past any links. A pipe or a device has no place to rotate in.
    home: Option<PathBuf>,
    /// The last line has no end, so the next record must not be joined to it.
    torn: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot open the log {}: {error}{}", path.display(), advice(error))]
pub struct OpenError {
    pub path: PathBuf,
    pub error: io::Error,
}

/// The end of a batch that did not reach the log. The records before it did.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to the log: {error}")]
pub struct Unwritten {
    pub records: u64,
    pub error: io::Error,
}

fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::NotFound => "; create its folder first",
        ErrorKind::IsADirectory => "; name a file in it",
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
            "; choose a place that this user may write to with --log"
        }
        _ => "",
    }
}

impl LogFile {
    /// A `rotate_bytes` of 0 never rotates. `keep` counts the old files.
    pub fn open(
        path: impl AsRef<Path>,
        mode: u32,
        rotate_bytes: u64,
        keep: u32,
    ) -> Result<Self, OpenError> {
        let path = path.as_ref().to_owned();
        Ok(Self {
            sink: Sink::open(&path, mode)?,
            path,
            mode,
            rotate_bytes,
            keep,
            rotation_failed: false,
        })
    }

    /// Whether [`Self::open`] would work, found out with nothing changed. Gives the
    /// folder in which the log would rotate, if this user may not write there.
    pub fn probe(path: &Path) -> io::Result<Option<PathBuf>> {
        let target = follow_links(path);
        if let Some(stream) = inherited(&target) {
            return stream.map(|_| None);
        }
        let folder = match target.parent() {
            Some(folder) if folder != Path::new("") => folder,
            _ => Path::new("."),
        };
        let may_add = platform::may_add_to(folder);
        let found = match fs::metadata(&target) {
            Ok(found) if found.is_dir() => return Err(ErrorKind::IsADirectory.into()),
            Err(error) if error.kind() == ErrorKind::NotFound => return may_add.map(|()| None),
            other => other?,
        };
        platform::may_write(&target, is_also_read(&target, &found))?;
        Ok((!is_stream(&target, &found) && may_add.is_err()).then(|| folder.to_owned()))
    }

    /// Opens the path again. If that fails, the old file stays in use.
    pub fn reopen(&mut self) -> Result<(), OpenError> {
        if self.sink.home.is_some() {
            self.sink = Sink::open(&self.path, self.mode)?;
        }
        Ok(())
    }

    /// Writes records, each of which ends with a line feed.
    pub fn append(&mut self, mut lines: &[u8]) -> Result<(), Unwritten> {
        while !lines.is_empty() {
            let share = self.make_room(lines);
            if let Err((kept, error)) = self.sink.write(&lines[..share]) {
                let records = lines[kept..].split_inclusive(is_line_end).count() as u64;
                return Err(Unwritten { records, error });
            }
            lines = &lines[share..];
        }
        Ok(())
    }

    /// Rotates if the next record does not fit, and returns how much of `lines` goes in this file.
    fn make_room(&mut self, lines: &[u8]) -> usize {
        let outcome = self.try_make_room(lines);
        if let (Err(error), false) = (&outcome, self.rotation_failed) {
            let path = self.path.display();
            tracing::warn!("cannot start a new {path}, so the old file goes on growing: {error}");
        }
        self.rotation_failed = outcome.is_err();
        outcome.unwrap_or(lines.len())
    }

    fn try_make_room(&mut self, lines: &[u8]) -> io::Result<usize> {
        // Records written to a file that somebody has deleted would be lost without a sign.
        if self.sink.is_displaced() {
            self.reopen().map_err(|failure| failure.error)?;
        }
        let (Some(home), 1..) = (&self.sink.home, self.rotate_bytes) else {
            return Ok(lines.len());
        };
        let fitting = |room: u64| whole_lines(&lines[..room.min(lines.len() as u64) as usize]);
        let size = self.sink.file.metadata()?.len();
        if size > 0 {
            let share = fitting(self.rotate_bytes.saturating_sub(size));
            if share > 0 {
                return Ok(share);
            }
            retire(home, self.keep)?;
            self.reopen().map_err(|failure| failure.error)?;
        }
        // A record longer than the limit gets a file to itself.
        let first = lines.split_inclusive(is_line_end).next().unwrap_or(lines);
        Ok(fitting(self.rotate_bytes).max(first.len()))
    }
}

impl Sink {
    fn open(path: &Path, mode: u32) -> Result<Self, OpenError> {
        Self::open_target(follow_links(path), mode).map_err(|error| OpenError {
            path: path.to_owned(),
            error,
        })
    }

    fn open_target(target: PathBuf, mode: u32) -> io::Result<Self> {
        if let Some(file) = open_stream(&target)? {
            return Ok(Self {
                file,
                home: None,
                torn: false,
            });
        }
        let mut file = platform::open_with_mode(&target, mode)?;
        let mut last = [b'\n'];
        if let Some(offset) = file.metadata()?.len().checked_sub(1) {
            file.seek(SeekFrom::Start(offset))?;
            file.read_exact(&mut last)?;
        }
        Ok(Self {
            file,
            home: Some(target),
            torn: last != [b'\n'],
        })
    }

    fn is_displaced(&self) -> bool {
        let is_elsewhere =
            |home: &Path| platform::id_at(home).ok() != platform::id_of(&self.file).ok();
        self.home.as_deref().is_some_and(is_elsewhere)
    }

    /// On failure, also returns the length of the whole lines that were written.
    fn write(&mut self, lines: &[u8]) -> Result<(), (usize, io::Error)> {
        if self.torn {
            self.file.write_all(b"\n").map_err(|error| (0, error))?;
            self.torn = false;
        }
        let mut written = 0;
        while written < lines.len() {
            let error = match self.file.write(&lines[written..]) {
                Ok(0) => ErrorKind::WriteZero.into(),
                Ok(length) => {
                    written += length;
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => error,
            };
            let kept = whole_lines(&lines[..written]);
            self.torn = written > kept && self.take_back((written - kept) as u64).is_err();
            return Err((kept, error));
        }
        Ok(())
    }

    fn take_back(&self, bytes: u64) -> io::Result<()> {
        let home = self.home.as_ref().ok_or(ErrorKind::Unsupported)?;
        let size = self.file.metadata()?.len();
        platform::truncate(&self.file, home, size.saturating_sub(bytes))
    }
}

/// Opens `target` if it is anything but a file of our own.
fn open_stream(target: &Path) -> io::Result<Option<File>> {
    let opened = inherited(target).or_else(|| {
        let found = fs::metadata(target).ok()?;
        let mut options = OpenOptions::new();
        options.read(is_also_read(target, &found)).append(true);
        is_stream(target, &found).then(|| options.open(target))
    });
    opened.transpose()
}

/// The descriptor is copied: under systemd it is a socket, which cannot be opened by name.
fn inherited(target: &Path) -> Option<io::Result<File>> {
    match target.to_str()? {
        "-" | "/dev/stdout" | "/dev/fd/1" => Some(platform::copy_stream(io::stdout())),
        "/dev/stderr" | "/dev/fd/2" => Some(platform::copy_stream(io::stderr())),
        _ => None,
    }
}

fn is_stream(target: &Path, found: &Metadata) -> bool {
    !found.is_file() || is_descriptor(target)
}

/// A file is, for a torn last line. As a reader of its own FIFO, fbaudit can start before the real
/// reader does.
fn is_also_read(target: &Path, found: &Metadata) -> bool {
    (found.is_file() || platform::is_fifo(found)) && !is_descriptor(target)
}

fn is_descriptor(path: &Path) -> bool {
    let folders = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
    folders.iter().any(|folder| path.starts_with(folder))
}

/// Rotation has to rename the file, not a link to it.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(target) if !is_descriptor(&path) => path.set_file_name(target),
            _ => break,
        }
    }
    path
}

/// Moves PATH to PATH.1, PATH.1 to PATH.2 and so on, and deletes what would come after `keep`.
fn retire(path: &Path, keep: u32) -> io::Result<()> {
    let numbered = |number: u32| {
        let mut name = path.as_os_str().to_owned();
        if number > 0 {
            name.push(format!(".{number}"));
        }
        PathBuf::from(name)
    };
    // Stopping at the first free number means that a retry after a failure deletes nothing more.
    let present = (0..u32::MAX).take_while(|&number| numbered(number).exists());
    for number in (0..present.count() as u32).rev() {
        if number >= keep {
            platform::discard_file(&numbered(number))?;
        } else {
            platform::move_file(&numbered(number), &numbered(number + 1))?;
        }
    }
    Ok(())
}

fn is_line_end(byte: &u8) -> bool {
    *byte == b'\n'
}

/// The length of `bytes` up to the end of its last whole line.
fn whole_lines(bytes: &[u8]) -> usize {
    bytes.iter().rposition(is_line_end).map_or(0, |at| at + 1)
}

#[cfg(all(test, unix))]
mod tests;
