//! Colour, where a person is looking and has not turned it off.

use std::io::IsTerminal;

pub const RED: &str = "1;31";
pub const GREEN: &str = "32";
pub const YELLOW: &str = "1;33";

pub fn is_screen(stream: impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub fn has_colour(stream: impl IsTerminal) -> bool {
    is_screen(stream) && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn paint(stream: impl IsTerminal, colour: &str, text: &str) -> String {
    if has_colour(stream) { format!("\x1b[{colour}m{text}\x1b[0m") } else { text.to_owned() }
}

/// Text from elsewhere, in one line and with nothing that a terminal would obey.
pub fn inert(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}
