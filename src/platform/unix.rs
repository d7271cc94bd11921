//! Signals and files on Unix.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use rustix::fs::{Access, access};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{FileId, Request};

/// Without SO_REUSEADDR a restart cannot listen while closed connections linger.
pub const REUSES_ADDRESSES: bool = true;

/// The same on Linux, the BSDs and macOS.
const SIGXFSZ: i32 = 25;

pub struct Requests {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
    /// Past a limit on file size a write is to fail, not to end the process.
    _too_large: Signal,
}

impl Requests {
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
            _too_large: signal(SignalKind::from_raw(SIGXFSZ))?,
        })
    }

    pub async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.terminate.recv() => Request::Stop(Duration::MAX),
            _ = self.interrupt.recv() => Request::Stop(Duration::MAX),
            _ = self.hangup.recv() => Request::Reload,
        }
    }
}

/// Each connection takes two descriptors, and the usual soft limit is 1024.
pub fn allow_many_sockets() {
    let _ = rlimit::increase_nofile_limit(u64::MAX);
}

pub fn id_at(path: &Path) -> io::Result<FileId> {
    fs::metadata(path).map(|found| (found.dev(), found.ino()))
}

pub fn id_of(file: &File) -> io::Result<FileId> {
    file.metadata().map(|found| (found.dev(), found.ino()))
}

/// Opens or creates a file to read and append to, and gives it `mode`.
pub fn open_with_mode(path: &Path, mode: u32) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).append(true).create(true).mode(mode);
    let file = options.open(path)?;
    if file.metadata()?.mode() & 0o7777 != mode
        && let Err(error) = file.set_permissions(Permissions::from_mode(mode))
    {
        tracing::warn!("cannot give {} mode {mode:04o}: {error}", path.display());
    }
    Ok(file)
}

/// `file` is open for appending, at `_path`.
pub fn truncate(file: &File, _path: &Path, length: u64) -> io::Result<()> {
    file.set_len(length)
}

pub fn move_file(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

pub fn discard_file(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
}

pub fn may_add_to(folder: &Path) -> io::Result<()> {
    Ok(access(folder, Access::WRITE_OK | Access::EXEC_OK)?)
}

pub fn may_write(path: &Path, and_read: bool) -> io::Result<()> {
    let mut wanted = Access::WRITE_OK;
    wanted.set(Access::READ_OK, and_read);
    Ok(access(path, wanted)?)
}

pub fn is_fifo(found: &Metadata) -> bool {
    found.file_type().is_fifo()
}

/// A copy of standard output or standard error.
pub fn copy_stream(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}
