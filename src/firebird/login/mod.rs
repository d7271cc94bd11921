//! The login: SRP with a server and with a client, and the brake on guessing.

pub mod downstream;
mod powers;
pub mod srp;
pub mod throttle;
pub mod upstream;
