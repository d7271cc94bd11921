//! Console events and files on Windows.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::windows::io::AsHandle;
use std::path::Path;
use std::time::Duration;

use tokio::signal::windows::{self as events, CtrlBreak, CtrlC, CtrlClose};

use super::{FileId, Request, service};

/// Here SO_REUSEADDR would let two programs listen on one port, and a restart does not need it.
pub const REUSES_ADDRESSES: bool = false;

/// Windows ends a program 5 seconds after its console is closed, and the log is to be whole by then.
pub(super) const LAST_SECONDS: Duration = Duration::from_secs(2);

const ERROR_SHARING_VIOLATION: i32 = 32;

pub struct Requests {
    interrupt: CtrlC,
    close: CtrlClose,
    pause: CtrlBreak,
}

impl Requests {
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            interrupt: events::ctrl_c()?,
            close: events::ctrl_close()?,
            pause: events::ctrl_break()?,
        })
    }

    pub async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.interrupt.recv() => Request::Stop(Duration::MAX),
            _ = self.close.recv() => Request::Stop(LAST_SECONDS),
            _ = self.pause.recv() => Request::Reload,
            request = service::next_request() => request,
        }
    }
}

/// Windows has no such limit.
pub fn allow_many_sockets() {}

pub fn id_at(path: &Path) -> io::Result<FileId> {
    id_of(&File::open(path)?)
}

pub fn id_of(file: &File) -> io::Result<FileId> {
    let found = winapi_util::file::information(file)?;
    Ok((found.volume_serial_number(), found.file_index()))
}

/// Opens or creates a file to read and append to. It has the rights of its folder.
pub fn open_with_mode(path: &Path, _mode: u32) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).append(true).create(true).open(path)
}

/// A handle that appends may not shorten its file.
pub fn truncate(_file: &File, path: &Path, length: u64) -> io::Result<()> {
    open_to_write(path)?.set_len(length)
}

/// Most readers keep a file from being renamed or replaced. It is then copied and emptied.
pub fn move_file(from: &Path, to: &Path) -> io::Result<()> {
    match fs::rename(from, to) {
        Err(error) if is_held(&error) => {
            let original = open_to_write(from)?;
            io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
            fs::remove_file(from).or_else(|_| original.set_len(0))
        }
        renamed => renamed,
    }
}

/// A file that a reader holds is emptied.
pub fn discard_file(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if is_held(&error) => open_to_write(path)?.set_len(0),
        removed => removed,
    }
}

/// Only trying tells what an access control list allows.
pub fn may_add_to(folder: &Path) -> io::Result<()> {
    let trial = folder.join(format!("fbaudit-check-{}", std::process::id()));
    File::create_new(&trial)?;
    fs::remove_file(trial)
}

pub fn may_write(path: &Path, and_read: bool) -> io::Result<()> {
    let mut options = OpenOptions::new();
    options.read(and_read).append(true).open(path).map(drop)
}

pub fn is_fifo(_found: &Metadata) -> bool {
    false
}

/// A copy of standard output or standard error.
pub fn copy_stream(stream: impl AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

fn open_to_write(path: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).open(path)
}

fn is_held(error: &io::Error) -> bool {
    error.raw_os_error() == Some(ERROR_SHARING_VIOLATION)
        || error.kind() == ErrorKind::PermissionDenied
}
