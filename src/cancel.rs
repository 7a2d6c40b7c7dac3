//! Lets the server cancel long work, in the core and here. Such work calls `math::cancel::check`.

use lsh_core::math::cancel;

pub fn register() {
    cancel::set_hook(|| {
        pgrx::check_for_interrupts!();
    });
}
