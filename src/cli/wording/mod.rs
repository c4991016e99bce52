//! The sentences for the advice, findings and gaps that the lower layers return as values.
//!
//! They are `Display` implementations, so that a mount can also put them into its log and its status.
pub mod advice;
pub mod convert;
pub mod findings;
pub mod gaps;
pub mod restore;
