//! Reads what a query says about a distance, for the planner and for a scan alike.
//!
//! Every `unsafe fn` here asks the same of its caller: that its pointers are nodes of the planning
//! in progress, or of a running plan.

pub mod arithmetic;
pub mod comparison;
pub mod formula;
pub mod nodes;
pub mod symbols;
