//! What holds only where f is a sum over some of the entries.

pub mod closed_form;

pub mod prior;

pub mod spikes;
