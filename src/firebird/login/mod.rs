//! The login: SRP with a server and with a client, and the limit on failed ones.

pub mod downstream;
mod powers;
pub mod srp;
pub mod throttle;
pub mod upstream;
