//! The sentences for the advice, findings and gaps that the lower layers return as values.
//!
//! They are `Display` implementations, so that a mount can also put them into its log and its status.
pub(crate) mod advice;
pub(crate) mod convert;
pub(crate) mod findings;
pub(crate) mod gaps;
mod live;
pub(crate) mod restore;
mod suspicions;
