//! Serves the plant's variables as coils and registers.

mod line;
mod registers;
mod serial;
mod service;
mod tcp;

pub use serial::serve as serve_serial;
pub use tcp::serve as serve_tcp;
