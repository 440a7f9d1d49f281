//! ETEL, RETEL and posterior sampling.

pub mod posterior;
pub mod tilted;
