//! The functions that fit models, and those that need none.

pub mod applied;
pub mod evaluate;
pub mod models;
pub mod remote;
pub mod survey;
