//! All that differs between Unix and Windows. Both files have the same items.

#[cfg(windows)]
pub mod service;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::time::Duration;

#[cfg(unix)]
pub use self::unix::*;
#[cfg(windows)]
pub use self::windows::*;

/// What a person or the system asks of a running proxy.
#[derive(Clone, Copy)]
pub enum Request {
    Reload,
    /// With the most time that the system leaves for clients to finish.
    Stop(Duration),
}

/// The same for every name of one file: its device, and its number there.
pub type FileId = (u64, u64);
