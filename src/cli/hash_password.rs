//! `gateway hash-password`.

use std::io::{IsTerminal, Write};

use argon2::Argon2;
use argon2::password_hash::PasswordHasher;

use super::Outcome;

/// The password comes from standard input, since any user can read a command line.
pub fn run() -> Outcome {
    let mut password = String::new();
    if std::io::stdin().is_terminal() {
        password = rpassword::prompt_password("Password: ")?;
    } else {
        std::io::stdin().read_line(&mut password)?;
    }
    let password = Some(password.trim_end_matches(['\r', '\n']))
        .filter(|password| !password.is_empty())
        .ok_or("the password is empty".to_owned())?;
    let hash = Argon2::default().hash_password(password.as_bytes()).map_err(|error| error.to_string())?;
    Ok(writeln!(std::io::stdout(), "{hash}")?)
}
